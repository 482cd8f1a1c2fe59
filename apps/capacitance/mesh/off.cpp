// Geomview's OFF, as text. Normals, colours and texture coordinates may follow a vertex, and a colour a face.
#include "common/text_file.hpp"
#include "formats.hpp"

namespace bem {
namespace {

// nOFF puts the dimension before the counts, and NOFF has normals. Since letter case is ignored, the count of numbers tells.
void skip_dimension(Scanner &in)
{
  if (in.peek().empty()) in.begin_record("the numbers of vertices and faces");
  const std::string_view line = in.rest_of_line();
  const std::size_t numbers = text::split_words(line.substr(0, line.find('#'))).size();
  if (numbers != 1 && numbers != 4) return;
  if (const std::int64_t dimension = in.integer("the dimension"); dimension != 3)
    in.fail("the dimension is " + std::to_string(dimension) + ", and must be 3");
}

// Moves to the counts, which may follow a title and the keyword, share the keyword's line, or even touch it.
std::int64_t parse_vertex_count(Scanner &in)
{
  for (;;) {
    if (in.peek().empty()) in.begin_record("the numbers of vertices and faces");
    if (text::parse_integer(in.peek())) return in.integer("the number of vertices");

    const std::string keyword = text::lower_case(in.word("the keyword"));
    const std::size_t at = keyword.find("off");
    const bool is_keyword = at != std::string::npos && keyword.find_first_not_of("stcn4") == at;
    if (!is_keyword) {
      in.begin_record("the keyword OFF");
      continue;
    }
    if (keyword.find('4') < at || in.accept("binary")) in.fail("only OFF files of text, in three dimensions, are read");
    if (const auto count = text::parse_integer(keyword.substr(at + 3))) return *count;
    if (keyword.ends_with("noff")) skip_dimension(in);
  }
}

// The format only asks for blanks between the numbers. But a colour has no fixed length, so it takes a line end to close one.
struct Layout {
  bool vertex_has_own_line, face_has_own_line;
};

Mesh parse_body(Scanner in, std::size_t vertex_count, std::size_t faces, Layout layout)
{
  const auto next = [&](bool keeps_to_line, std::string_view what) {
    if (!keeps_to_line && in.peek().empty()) in.begin_record(what);
    return what;
  };
  const auto coordinate = [&] { return in.real(next(layout.vertex_has_own_line, "a coordinate")); };
  const auto integer = [&](std::string_view what) { return in.integer(next(layout.face_has_own_line, what)); };

  std::vector<Point> vertices(vertex_count);
  for (Point &vertex : vertices) {
    if (layout.vertex_has_own_line) in.begin_record("a vertex");
    vertex = in.checked({coordinate(), coordinate(), coordinate()});
  }
  if (!layout.vertex_has_own_line && layout.face_has_own_line) in.end_record();
  Mesh mesh;
  std::vector<Point> corners;
  for (std::size_t face = 0; face < faces; ++face) {
    if (layout.face_has_own_line) in.begin_record("a face");
    corners.clear();
    for (std::int64_t left = integer("the number of corners"); left > 0; --left)
      corners.push_back(vertex_at(vertices, integer("the index of a vertex"), 0, in));
    add_face(mesh, corners, in);
  }
  if (!layout.face_has_own_line) in.end_record();
  if (in.try_next_line()) in.fail("more follows the " + std::to_string(faces) + " faces that the header announces");
  return mesh;
}

} // namespace

Mesh parse_off(std::string bytes, const std::string &path)
{
  const std::string content = decode_text(std::move(bytes), path);
  Scanner in(content, path);
  const std::size_t vertices = in.checked_count(parse_vertex_count(in), sizeof "0 0 0", "vertices");
  const std::int64_t announced = in.integer("the number of faces");
  refuse_too_many_faces(announced, in);
  const std::size_t faces = in.checked_count(announced, sizeof "3 0 1 2", "faces");
  if (!in.peek().empty()) in.word("the number of edges");

  // The counts fit only one layout. If they fit none, the fault is told for the usual one.
  std::exception_ptr fault;
  for (const Layout layout : {Layout{true, true}, Layout{false, true}, Layout{true, false}, Layout{false, false}}) {
    try {
      return parse_body(in, vertices, faces, layout);
    } catch (const text::FileError &) {
      if (!fault) fault = std::current_exception();
    }
  }
  std::rethrow_exception(fault);
}

} // namespace bem
