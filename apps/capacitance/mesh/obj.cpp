// Wavefront OBJ: its vertices and polygons.
#include "common/text_file.hpp"
#include "formats.hpp"

namespace bem {
namespace {

// The statements that leave the surface as it is. Skipping any other could lose a vertex, and so shift all later indices.
bool is_harmless(std::string_view keyword)
{
  constexpr std::array keywords{"vt",       "vn",  "vp",         "vc",        "g",      "o",      "s",     "l",
                                "p",        "mg",  "mtllib",     "usemtl",    "maplib", "usemap", "bevel", "c_interp",
                                "d_interp", "lod", "shadow_obj", "trace_obj", "ctech",  "stech"};
  return std::ranges::find(keywords, keyword) != keywords.end();
}

// A backslash continues a statement on the next line.
bool statement_goes_on(Scanner &in)
{
  if (in.accept("\\")) in.begin_record("the rest of a statement");
  return !in.peek().empty();
}

// The next number of a statement, which the backslash may touch. After a name, such as a folder's, it continues nothing.
std::string_view next_number(Scanner &in, std::string_view what)
{
  statement_goes_on(in);
  std::string_view number = in.word(what);
  if (number.ends_with('\\') && in.peek().empty()) {
    number.remove_suffix(1);
    in.begin_record("the rest of a statement");
  }
  return number;
}

Point parse_vertex(Scanner &in)
{
  const auto coordinate = [&] { return in.to_real(next_number(in, "a coordinate"), "a coordinate"); };
  return in.checked({coordinate(), coordinate(), coordinate()});
}

// Written v, v/vt, v//vn or v/vt/vn. A negative index counts back from the latest vertex.
Point parse_corner(Scanner &in, const std::vector<Point> &vertices, std::vector<bool> &is_used)
{
  const std::string_view corner = next_number(in, "a corner");
  const auto index = text::parse_integer(corner.substr(0, corner.find('/')));
  if (!index) in.fail("expected the index of a vertex, found " + text::excerpt(corner));
  const bool counts_back = *index < 0 && *index >= -std::ssize(vertices);
  const std::int64_t number = counts_back ? *index + std::ssize(vertices) + 1 : *index;
  const Point vertex = vertex_at(vertices, number, 1, in);
  is_used.resize(vertices.size());
  is_used[number - 1] = true;
  return vertex;
}

} // namespace

Mesh parse_obj(std::string bytes, const std::string &path)
{
  const std::string content = decode_text(std::move(bytes), path);
  Scanner in(content, path);
  Mesh mesh;
  std::vector<Point> vertices, corners;
  std::vector<bool> is_used;
  Ending ending;
  while (in.try_next_line()) {
    const std::string keyword = text::lower_case(in.word("a keyword"));
    const bool is_title = vertices.empty() && keyword.find_first_of("0123456789") == std::string::npos;
    if (keyword == "v") vertices.push_back(parse_vertex(in)); // a weight or a colour may follow
    else if (keyword == "f" || keyword == "fo") {
      for (corners.clear(); statement_goes_on(in);) corners.push_back(parse_corner(in, vertices, is_used));
      add_face(mesh, corners, in);
    } else if (!is_title && (keyword == "l" || keyword == "p")) {
      while (statement_goes_on(in)) parse_corner(in, vertices, is_used);
    } else if (keyword == "cstype" || keyword == "surf") in.fail("free-form surfaces are not read; export them as polygons");
    else if (!is_harmless(keyword) && !is_title) in.fail(text::excerpt(keyword) + " is not a statement of OBJ");
    const bool has_numbers = !is_title && keyword.starts_with('v');
    if (keyword == "v" || keyword == "o") ending.starts_a_body = true;
    if (keyword == "f" || keyword == "fo" || keyword == "l" || keyword == "p") ending.starts_a_body = false;
    ending.line = in.line_number();
    while (statement_goes_on(in)) {
      if (has_numbers) next_number(in, "a value");
      else in.word("a value");
    }
  }
  ending.is_within_a_line = !content.ends_with('\n');
  ending.starts_a_body = ending.starts_a_body || std::find(is_used.rbegin(), is_used.rend(), true) - is_used.rbegin() >= 3;
  ending.spare_vertices = std::count(is_used.begin(), is_used.end(), false);
  mesh.ending = ending;
  return mesh;
}

} // namespace bem
