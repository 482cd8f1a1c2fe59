// Stanford PLY, as text or in binary of either byte order.
#include "common/text_file.hpp"
#include "formats.hpp"

#include <optional>

namespace bem {
namespace {

struct Type {
  std::string_view name, sized_name;
  std::size_t bytes;
  std::int64_t (Scanner::*integer)(std::string_view); // null for the real types
};

constexpr std::array<Type, 10> types{{{"char", "int8", 1, &Scanner::integer<std::int8_t>},
                                      {"uchar", "uint8", 1, &Scanner::integer<std::uint8_t>},
                                      {"short", "int16", 2, &Scanner::integer<std::int16_t>},
                                      {"ushort", "uint16", 2, &Scanner::integer<std::uint16_t>},
                                      {"int", "int32", 4, &Scanner::integer<std::int32_t>},
                                      {"uint", "uint32", 4, &Scanner::integer<std::uint32_t>},
                                      {"int64", "int64", 8, &Scanner::integer<std::int64_t>},
                                      {"uint64", "uint64", 8, &Scanner::integer<std::uint64_t>},
                                      {"float", "float32", 4, nullptr},
                                      {"double", "float64", 8, nullptr}}};

enum class Role { x, y, z, corners, unused };

struct Property {
  Type type;
  std::optional<Type> length; // of a list
  Role role = Role::unused;
};

struct PlyElement {
  std::string name;
  std::int64_t count = 0;
  std::vector<Property> properties;
};

Type parse_type(Scanner &in)
{
  for (const Type &type : types)
    if (in.accept(type.name) || in.accept(type.sized_name)) return type;
  in.fail(text::excerpt(in.peek()) + " is not a type of PLY");
}

Property parse_property(Scanner &in, const std::string &element)
{
  const std::optional<Type> length = in.accept("list") ? std::optional(parse_type(in)) : std::nullopt;
  Property property{parse_type(in), length};
  const std::string name = text::lower_case(in.word("the property's name"));
  if (element == "vertex" && !length && (name == "x" || name == "y" || name == "z")) property.role = static_cast<Role>(name[0] - 'x');
  if (element == "face" && length && (name == "vertex_indices" || name == "vertex_index")) property.role = Role::corners;
  if ((length && !length->integer) || (property.role == Role::corners && !property.type.integer))
    in.fail("the length of a list and the index of a vertex must have an integer type");
  return property;
}

void check_element(const PlyElement &element, const Scanner &in)
{
  const auto has_one = [&](Role role) { return std::ranges::count(element.properties, role, &Property::role) == 1; };
  if (element.name == "vertex" && !(has_one(Role::x) && has_one(Role::y) && has_one(Role::z)))
    in.fail("a vertex must have the properties x, y and z, once each");
  if (element.count == 0) return;
  if (element.name == "face" && !has_one(Role::corners)) in.fail("a face must have one list named vertex_indices");
  if (element.name == "tristrips") in.fail("triangle strips are not read; export the mesh with faces");
  if (element.name == "face") refuse_too_many_faces(element.count, in);

  std::size_t least_bytes = 0;
  for (const Property &property : element.properties) least_bytes += in.is_binary() ? property.length.value_or(property.type).bytes : 2;
  if (least_bytes == 0) in.fail("the element " + text::excerpt(element.name) + " has no properties");
  static_cast<void>(in.checked_count(element.count, least_bytes, "elements " + text::excerpt(element.name)));
}

// Leaves the scanner at the data, in binary if they are.
std::vector<PlyElement> parse_header(Scanner &in)
{
  std::vector<PlyElement> elements;
  std::optional<std::endian> order;
  in.skip_to_line("ply");
  for (in.begin_record("the header"); !in.accept("end_header"); in.begin_record("\"end_header\"")) {
    if (in.accept("format")) {
      if (in.accept("binary_little_endian")) order = std::endian::little;
      else if (in.accept("binary_big_endian")) order = std::endian::big;
      else if (!in.accept("ascii")) in.fail(text::excerpt(in.peek()) + " is not a format of PLY");
    } else if (in.accept("element")) {
      elements.push_back({text::lower_case(in.word("the element's name")), in.integer("the number of elements"), {}});
    } else if (!elements.empty() && in.accept("property")) {
      elements.back().properties.push_back(parse_property(in, elements.back().name));
    } else if (!elements.empty() && !in.accept("comment") && !in.accept("obj_info")) {
      in.fail(text::excerpt(in.peek()) + " is not a keyword of PLY's header");
    }
  }
  if (order) in.begin_binary(*order);
  for (const PlyElement &element : elements) check_element(element, in);
  return elements;
}

double parse_coordinate(Scanner &in, const Type &type)
{
  if (type.integer) return static_cast<double>((in.*type.integer)("a coordinate"));
  return type.bytes == sizeof(float) ? in.real<float>("a coordinate") : in.real<double>("a coordinate");
}

// Gives the record's x, y and z, and appends the indices of its corners.
Point parse_record(Scanner &in, const PlyElement &element, std::vector<std::int64_t> &indices)
{
  std::array<double, 3> position{};
  for (const Property &property : element.properties) {
    const std::int64_t length = property.length ? (in.*property.length->integer)("the length of a list") : 1;
    if (length < 0) in.fail("the length of a list is negative");
    for (std::int64_t k = 0; k < length; ++k) {
      if (property.role == Role::corners) indices.push_back((in.*property.type.integer)("the index of a vertex"));
      else if (property.role != Role::unused) position[static_cast<int>(property.role)] = parse_coordinate(in, property.type);
      else if (in.is_binary()) in.skip_bytes(property.type.bytes, "a property");
      else in.word("a property");
    }
  }
  return in.checked({position[0], position[1], position[2]});
}

// Reads all records of an element, and hands each one's position and indices to `use`.
template <class Use>
void parse_records(Scanner &in, const PlyElement &element, Use use)
{
  const std::string what = "the last element " + text::excerpt(element.name);
  std::vector<std::int64_t> indices;
  for (std::int64_t k = 0; k < element.count; ++k) {
    indices.clear();
    in.begin_record(what);
    const Point position = parse_record(in, element, indices);
    in.end_record();
    use(position, indices);
  }
}

// Looks ahead with a scanner of its own, since the faces may come first.
std::vector<Point> parse_vertices(Scanner in, std::span<const PlyElement> elements)
{
  while (!elements.empty() && elements.back().name != "vertex") elements = elements.first(elements.size() - 1);
  std::vector<Point> vertices;
  for (const PlyElement &element : elements)
    parse_records(in, element, [&](Point position, const auto &) {
      if (element.name == "vertex") vertices.push_back(position);
    });
  return vertices;
}

} // namespace

Mesh parse_ply(std::string bytes, const std::string &path)
{
  const bool binary =
      bytes.substr(0, bytes.find("end_header")).find("binary_") != std::string::npos && bytes.find('\0') != std::string::npos;
  if (!binary) bytes = decode_text(std::move(bytes), path);
  Scanner in(bytes, path);

  const std::vector<PlyElement> elements = parse_header(in);
  const std::vector<Point> vertices = parse_vertices(in, elements);
  Mesh mesh;
  std::vector<Point> corners;
  for (const PlyElement &element : elements)
    parse_records(in, element, [&](Point, const std::vector<std::int64_t> &indices) {
      if (element.name != "face") return;
      corners.clear();
      for (const std::int64_t index : indices) corners.push_back(vertex_at(vertices, index, 0, in));
      add_face(mesh, corners, in);
    });
  if (in.is_binary() ? !text::trim(in.unread()).empty() : in.try_next_line())
    in.fail("more follows the elements that the header announces");
  return mesh;
}

} // namespace bem
