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
Point parse_corner(std::string_view corner, const Scanner &in, const std::vector<Point> &vertices, std::vector<bool> &is_used)
{
  const auto index = text::parse_integer(corner.substr(0, corner.find('/')));
  if (!index) in.fail("expected the index of a vertex, found " + text::excerpt(corner));
  const bool counts_back = *index < 0 && *index >= -std::ssize(vertices);
  const std::int64_t number = counts_back ? *index + std::ssize(vertices) + 1 : *index;
  const Point vertex = vertex_at(vertices, number, 1, in);
  is_used.resize(vertices.size());
  is_used[number - 1] = true;
  return vertex;
}

// The number of faces that a comment before the first vertex announces, as MeshLab's "# Faces: 12" does, or 0.
std::int64_t announced_faces(std::string_view content)
{
  constexpr std::string_view label = "\n# Faces:";
  const std::size_t at = content.substr(0, content.find("\nv")).find(label);
  if (at == std::string_view::npos) return 0;
  content.remove_prefix(at + label.size());
  return text::parse_integer(text::trim(content.substr(0, content.find('\n')))).value_or(0);
}

// What the faces so far have in common, and what the latest one lacks of that.
struct FaceForms {
  std::int64_t count = 0;
  std::size_t fewest_corners = SIZE_MAX;
  bool lacks_indices = false, lacks_corners = false;

  void note(std::span<const std::string_view> corners)
  {
    constexpr std::int64_t fewest_to_compare = 4; // faces
    const auto slashes = [](std::string_view corner) { return std::pair(std::ranges::count(corner, '/'), corner.ends_with('/')); };
    lacks_indices = slashes(corners.back()) != slashes(corners.front());
    lacks_corners = corners.size() < fewest_corners && count >= fewest_to_compare;
    fewest_corners = std::min(fewest_corners, corners.size());
    ++count;
  }
};

} // namespace

Mesh parse_obj(std::string bytes, const std::string &path)
{
  const std::string content = decode_text(std::move(bytes), path);
  Scanner in(content, path);
  Mesh mesh;
  std::vector<Point> vertices, corners;
  std::vector<bool> is_used;
  std::vector<std::string_view> words;
  FaceForms forms;
  Ending ending;
  bool ends_with_a_face = false;
  while (in.try_next_line()) {
    const std::string keyword = text::lower_case(in.word("a keyword"));
    const bool is_title = vertices.empty() && keyword.find_first_of("0123456789") == std::string::npos;
    if (keyword == "v") vertices.push_back(parse_vertex(in)); // a weight or a colour may follow
    else if (keyword == "f" || keyword == "fo") {
      words.clear();
      for (corners.clear(); statement_goes_on(in);)
        corners.push_back(parse_corner(words.emplace_back(next_number(in, "a corner")), in, vertices, is_used));
      add_face(mesh, corners, in);
      forms.note(words);
    } else if (!is_title && (keyword == "l" || keyword == "p")) {
      while (statement_goes_on(in)) parse_corner(next_number(in, "a corner"), in, vertices, is_used);
    } else if (keyword == "cstype" || keyword == "surf") in.fail("free-form surfaces are not read; export them as polygons");
    else if (!is_harmless(keyword) && !is_title) in.fail(text::excerpt(keyword) + " is not a statement of OBJ");
    const bool has_numbers = !is_title && keyword.starts_with('v');
    ends_with_a_face = keyword == "f" || keyword == "fo";
    if (keyword == "v" || keyword == "o" || keyword == "usemtl" || (keyword == "g" && !in.peek().empty())) ending.starts_a_body = true;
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
  const bool ends_in_comment = content.find('#', content.rfind('\n') + 1) != std::string::npos;
  const bool ends_in_a_face = ending.is_within_a_line && ends_with_a_face && !ends_in_comment;
  ending.lacks_corners = ends_in_a_face && forms.lacks_corners;
  if (ends_in_a_face && forms.lacks_indices) ending.sign = "the last corner has fewer indices than the first of its face";
  if (const std::int64_t announced = announced_faces(content); announced > forms.count)
    ending.sign = std::to_string(announced) + " faces are announced, but " + std::to_string(forms.count) + " are given";
  mesh.ending = ending;
  return mesh;
}

} // namespace bem
