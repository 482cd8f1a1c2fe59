// STL, as text or in binary. Its normals are not read.
#include "common/text_file.hpp"
#include "formats.hpp"

#include <filesystem>
#include <fstream>

namespace bem {
namespace {

constexpr std::size_t header_bytes = 80, facet_bytes = 50;

// The first word cannot tell, since many binary files also start with "solid". But the count or the first facet holds a zero byte.
bool is_binary(std::string_view bytes)
{
  if (bytes.size() < header_bytes + 4) return false;
  Scanner count(bytes.substr(header_bytes), "");
  count.begin_binary(std::endian::little);
  if (bytes.size() == header_bytes + 4 + facet_bytes * count.integer<std::uint32_t>("the count")) return true;

  const bool wide_text = bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff") ||
                         std::ranges::count(bytes.substr(0, header_bytes + 4), '\0') == (header_bytes + 4) / 2;
  return bytes.substr(header_bytes, 4 + facet_bytes).find('\0') != std::string_view::npos && !wide_text;
}

std::int64_t parse_facet_count(Scanner &in)
{
  in.begin_binary(std::endian::little);
  in.skip_bytes(header_bytes, "the header");
  const std::int64_t count = in.integer<std::uint32_t>("the number of triangles");
  refuse_too_many_faces(count, in);
  return count;
}

Mesh parse_stl_binary(Scanner in)
{
  const std::size_t count = in.checked_count(parse_facet_count(in), facet_bytes, "triangles");
  Mesh mesh;
  for (std::size_t t = 0; t < count; ++t) {
    in.skip_bytes(3 * sizeof(float), "a normal");
    add_face(mesh, std::array{in.point<float>(), in.point<float>(), in.point<float>()}, in);
    in.skip_bytes(2, "the end of a triangle");
  }
  const std::string_view extra = in.unread(); // padding is harmless
  if (extra.size() >= facet_bytes && extra.find_first_not_of('\0') != std::string_view::npos)
    in.fail(std::to_string(extra.size()) + " bytes follow the " + std::to_string(count) + " triangles that the header announces");
  return mesh;
}

// From after "facet" to "endfacet".
void parse_facet(Scanner &in, Mesh &mesh)
{
  std::vector<Point> corners;
  in.expect_line("outer");
  for (in.begin_record("a vertex"); in.accept("vertex"); in.begin_record("\"endloop\"")) {
    corners.push_back(in.point());
    in.end_record();
  }
  if (!in.accept("endloop")) in.fail(R"(expected "vertex" or "endloop", found )" + text::excerpt(in.peek()));
  add_face(mesh, corners, in);
  in.expect_line("endfacet");
}

Mesh parse_stl_text(Scanner in)
{
  Mesh mesh;
  bool open = false;
  while (in.try_next_line()) {
    const std::string keyword = text::lower_case(in.peek());
    if (keyword.starts_with("endsolid") || (in.accept("end") && in.accept("solid"))) open = false;
    else if (keyword.starts_with("solid")) open = true;
    else if (keyword == "facet") {
      open = true;
      parse_facet(in, mesh);
    } else if (const bool is_title = mesh.triangles.empty() && !open; !is_title && keyword != "color")
      in.fail(R"(expected "facet", "solid" or "endsolid", found )" + text::excerpt(keyword));
  }
  if (open) in.fail("the file ends before \"endsolid\", so it seems to be cut short");
  return mesh;
}

} // namespace

void refuse_huge_stl(const std::string &path)
{
  if (std::error_code unknown; !std::filesystem::is_regular_file(path, unknown)) return; // a pipe can be read only once
  std::string start(header_bytes + 4 + facet_bytes, '\0');
  start.resize(std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start)).gcount());
  if (Scanner in(start, path); is_binary(start)) parse_facet_count(in);
}

Mesh parse_stl(std::string bytes, const std::string &path)
{
  if (is_binary(bytes)) return parse_stl_binary({bytes, path});
  return parse_stl_text({decode_text(std::move(bytes), path), path});
}

} // namespace bem
