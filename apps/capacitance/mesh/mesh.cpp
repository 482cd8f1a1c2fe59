#include "common/text_file.hpp"
#include "formats.hpp"
#include "polygon.hpp"

#include <iomanip>
#include <sstream>
#include <utility>

namespace bem {

Mesh parse_mesh(std::string bytes, const std::string &path)
{
  const std::map<std::string, Mesh (*)(std::string, const std::string &)> parsers{
      {".stl", parse_stl},           {".obj", parse_obj},          {".off", parse_off},
      {".ply", parse_ply},           {".msh", parse_gmsh},         {".msh2", parse_gmsh},
      {".msh4", parse_gmsh},         {".lst", parse_fastcap_list}, {".qui", parse_fastcap_panels},
      {".neu", parse_fastcap_panels}};
  const auto parser = parsers.find(text::extension(path));
  if (parser == parsers.end())
    throw text::FileError(path, "the name must end in .stl, .obj, .off, .ply, .msh, .lst, .qui or .neu, which tells the format");
  if (bytes.empty()) throw text::FileError(path, "the file is empty");

  Mesh mesh = parser->second(std::move(bytes), path);
  if (mesh.triangles.empty()) throw text::FileError(path, "the file holds no faces");
  return mesh;
}

Mesh read_mesh(const std::string &path)
{
  if (text::extension(path) == ".stl") refuse_huge_stl(path);
  return parse_mesh(text::read_file(path), path);
}

bool is_deck(const std::string &path)
{
  const std::string extension = text::extension(path);
  return extension == ".lst" || extension == ".qui" || extension == ".neu";
}

std::string spell(double number, int digits)
{
  return (std::ostringstream() << std::setprecision(digits) << number).str();
}

std::string spell(Point p)
{
  return "(" + spell(p.x) + ", " + spell(p.y) + ", " + spell(p.z) + ")";
}

void refuse_too_many_faces(std::int64_t announced, const Scanner &scanner)
{
  if (std::cmp_greater(announced, max_triangles))
    scanner.fail(std::to_string(announced) + " faces are announced, and the limit is " + std::to_string(max_triangles) + " triangles");
}

std::string decode_text(std::string bytes, const std::string &path)
{
  std::string content = text::decode(std::move(bytes), path);
  for (std::size_t at = 0; (at = content.find("\xc2\xa0", at)) != std::string::npos;) content.replace(at, 2, "  ");
  return content;
}

void add_face(Mesh &mesh, std::span<const Point> corners, const Scanner &scanner, std::int64_t tag)
{
  constexpr std::size_t max_corners = 10'000; // the work is quadratic
  if (corners.size() < 3 || corners.size() > max_corners)
    scanner.fail("a face has " + std::to_string(corners.size()) + " corners, and must have 3 to " + std::to_string(max_corners));
  if (!triangulate(corners, mesh.triangles)) scanner.fail("the outline of this face crosses itself");
  if (mesh.triangles.size() > max_triangles) scanner.fail("the mesh has more than " + std::to_string(max_triangles) + " triangles");
  mesh.tags.resize(mesh.triangles.size(), tag);
}

void add_panel(Mesh &mesh, std::span<const Point> corners, const Scanner &scanner, std::int64_t tag)
{
  add_face(mesh, corners, scanner, tag);
  mesh.origins.resize(mesh.triangles.size(), {0, scanner.line_number()});
}

Point vertex_at(std::span<const Point> vertices, std::int64_t index, int first, const Scanner &scanner)
{
  if (index < first || index - first >= std::ssize(vertices))
    scanner.fail("a face uses vertex " + std::to_string(index) + ", but " + std::to_string(vertices.size()) +
                 " vertices come before it, counted from " + std::to_string(first));
  return vertices[index - first];
}

} // namespace bem
