// Gmsh's MSH, versions 2 and 4.1, as text or in binary: its surface elements, their physical tags, and the boundaries of its
// physical volumes.
#include "common/text_file.hpp"
#include "formats.hpp"

#include <set>
#include <unordered_map>

namespace bem {
namespace {

struct ElementType {
  int dimension, nodes;
};

// Gmsh's types of order 1 and 2.
const std::map<std::int64_t, ElementType> element_types{{1, {1, 2}},   {2, {2, 3}},   {3, {2, 4}},   {4, {3, 4}},   {5, {3, 8}},
                                                        {6, {3, 6}},   {7, {3, 5}},   {8, {1, 3}},   {9, {2, 6}},   {10, {2, 9}},
                                                        {11, {3, 10}}, {12, {3, 27}}, {13, {3, 18}}, {14, {3, 14}}, {15, {0, 1}},
                                                        {16, {2, 8}},  {17, {3, 20}}, {18, {3, 15}}, {19, {3, 13}}};

// Each face's corners, and then the middles of its edges at order 2.
constexpr std::array<std::array<int, 6>, 4> tetrahedron_faces{
    {{0, 1, 2, 4, 5, 6}, {0, 1, 3, 4, 9, 7}, {1, 2, 3, 5, 8, 9}, {0, 2, 3, 6, 8, 7}}};

class GmshReader {
public:
  explicit GmshReader(Scanner scanner) : in_(std::move(scanner)) {}

  Mesh read()
  {
    in_.skip_to_line("$MeshFormat");
    read_format();
    while (in_.try_next_line()) {
      const std::string section(in_.word("a section"));
      if (!section.starts_with('$')) in_.fail("expected the name of a section, found " + text::excerpt(section));
      const std::string end = "$End" + section.substr(1);
      if (read_section(text::lower_case(section))) {
        in_.end_binary();
        in_.expect_line(end);
      } else {
        in_.skip_to_line(end);
      }
    }
    if (mesh_.triangles.empty())
      in_.fail("the file holds no surface elements; Gmsh saves only those of physical groups, so give each conductor a Physical Surface");
    add_volumes();
    return std::move(mesh_);
  }

private:
  void read_format()
  {
    in_.begin_record("the version");
    const std::string_view version = in_.word("the version");
    version_4_ = version == "4.1";
    if (!version_4_ && version != "2" && !version.starts_with("2."))
      in_.fail("version " + text::excerpt(version) + " is not read; save the mesh as version 2.2 or 4.1");
    binary_ = in_.integer("the file type") != 0;
    size_bytes_ = in_.integer("the data size");
    if (binary_) {
      if (size_bytes_ != 8 && !(version_4_ && size_bytes_ == 4)) in_.fail("the data size must be 8");
      in_.begin_binary(order_);
      const std::int64_t one = in_.integer("the mark of the byte order");
      if (one != 1 && one != 1 << 24) in_.fail("the mark of the byte order is damaged");
      if (one != 1) order_ = std::endian::big;
      in_.end_binary();
    }
    in_.expect_line("$EndMeshFormat");
  }

  // False for a section that says nothing about the surface.
  bool read_section(const std::string &name)
  {
    if (name == "$physicalnames") read_names();
    else if (name == "$entities") read_entities();
    else if (name == "$nodes") version_4_ ? read_blocks("nodes", &GmshReader::read_node_block) : read_nodes_2();
    else if (name == "$elements") version_4_ ? read_blocks("elements", &GmshReader::read_element_block) : read_elements_2();
    else if (name == "$partitionedentities") in_.fail("partitioned meshes are not read; save the mesh whole, or as version 2.2");
    else if (name == "$parametricnodes") in_.fail("parametric nodes are read in version 4.1 only; save with Mesh.SaveParametric = 0");
    else return false;
    return true;
  }

  void begin_data()
  {
    if (binary_) in_.begin_binary(order_);
  }

  // What version 4.1 stores as size_t.
  std::int64_t size(std::string_view what)
  {
    return version_4_ && size_bytes_ == 8 ? in_.integer<std::uint64_t>(what) : in_.integer<std::uint32_t>(what);
  }

  std::size_t count(std::string_view items) { return in_.checked_count(size("a count"), 2, items); }

  std::size_t count_on_own_line(std::string_view items)
  {
    in_.begin_record("a count");
    const std::size_t announced = count(items);
    in_.end_record();
    return announced;
  }

  void read_names()
  {
    for (std::size_t left = count_on_own_line("names"); left > 0; --left) {
      in_.begin_record("a physical name");
      const std::int64_t dimension = in_.integer("a dimension"), tag = in_.integer("a physical tag");
      std::string_view name = text::trim(in_.rest_of_line());
      if (name.size() >= 2 && name.starts_with('"') && name.ends_with('"')) name = name.substr(1, name.size() - 2);
      if (dimension == 2) mesh_.tag_names[tag] = name;
      if (dimension == 3) mesh_.volumes[tag].name = name;
    }
  }

  // The sign of a physical tag is only an orientation.
  std::int64_t physical_tag()
  {
    const std::int64_t tag = in_.integer("a physical tag");
    if (tag < INT32_MIN || tag > INT32_MAX) in_.fail("the physical tag " + std::to_string(tag) + " does not fit 32 bits");
    return std::abs(tag);
  }

  void read_entities()
  {
    begin_data();
    in_.begin_record("the numbers of entities");
    const std::array counts{count("points"), count("curves"), count("surfaces"), count("volumes")};
    for (int dimension = 0; dimension < 4; ++dimension)
      for (std::size_t left = counts[dimension]; left > 0; --left) {
        in_.begin_record("an entity");
        const std::int64_t entity = in_.integer("the tag of an entity");
        for (int k = 0; k < (dimension == 0 ? 3 : 6); ++k) skip_real("a bounding box");
        for (std::size_t k = count("physical tags"); k > 0; --k) {
          const std::int64_t tag = physical_tag();
          // A conductor between two dielectrics has three, and a fourth shows that there are too many.
          if (dimension >= 2 && entity_tags_[{dimension, entity}].size() < 4) entity_tags_[{dimension, entity}].insert(tag);
        }
        for (std::size_t k = dimension == 0 ? 0 : count("bounding entities"); k > 0; --k) in_.integer("a bounding entity");
      }
  }

  void skip_real(std::string_view what)
  {
    if (binary_) in_.skip_bytes(sizeof(double), what);
    else in_.word(what);
  }

  void read_node(std::int64_t tag, std::int64_t parameters)
  {
    const Point point = in_.point();
    if (nodes_.try_emplace(tag, point).first->second != point) in_.fail("node " + std::to_string(tag) + " is given twice, at two places");
    for (; parameters > 0; --parameters) skip_real("a parametric coordinate");
    in_.end_record();
  }

  void read_nodes_2()
  {
    std::size_t left = count_on_own_line("nodes");
    for (begin_data(); left > 0; --left) {
      in_.begin_record("a node");
      read_node(size("the tag of a node"), 0);
    }
  }

  // In version 4.1, nodes and elements both come in blocks, one for each entity. `read_block` gives the size of its block.
  void read_blocks(const std::string &items, std::size_t (GmshReader::*read_block)(std::int64_t dimension, std::int64_t entity))
  {
    begin_data();
    in_.begin_record("the number of " + items);
    const std::size_t blocks = count("blocks"), announced = count(items);
    size("the least tag");
    size("the greatest tag");
    std::size_t found = 0;
    for (std::size_t block = 0; block < blocks; ++block) {
      in_.begin_record("a block of " + items);
      const std::int64_t dimension = in_.integer("a dimension"), entity = in_.integer("the tag of an entity");
      found += (this->*read_block)(dimension, entity);
    }
    if (found != announced)
      in_.fail(std::to_string(announced) + " " + items + " are announced, but " + std::to_string(found) + " are given");
  }

  std::size_t read_node_block(std::int64_t dimension, std::int64_t /* entity */)
  {
    const bool parametric = in_.integer("the flag for parametric nodes") != 0;
    std::vector<std::int64_t> tags(count("nodes"));
    for (std::int64_t &tag : tags) {
      if (in_.peek().empty()) in_.begin_record("the tag of a node");
      tag = size("the tag of a node");
    }
    for (const std::int64_t tag : tags) {
      in_.end_record();
      in_.begin_record("a node");
      read_node(tag, parametric ? dimension : 0);
    }
    return tags.size();
  }

  ElementType element_type()
  {
    const std::int64_t number = in_.integer("the type of an element");
    const auto type = element_types.find(number);
    if (type == element_types.end())
      in_.fail("elements of type " + std::to_string(number) + " are not read; save the mesh with elements of order 1 or 2");
    return type->second;
  }

  std::size_t read_element_block(std::int64_t /* dimension */, std::int64_t entity)
  {
    const ElementType type = element_type();
    const std::size_t elements = count("elements");
    const auto tags = entity_tags_.find({type.dimension, entity});
    for (std::size_t k = 0; k < elements; ++k) {
      in_.begin_record("an element");
      size("the tag of an element");
      read_element_nodes(type);
      if (tags == entity_tags_.end()) add_element(type, 0);
      else
        for (const std::int64_t tag : tags->second) add_element(type, tag);
    }
    return elements;
  }

  // As text, each element has its type and its number of tags. In binary, a run of elements shares them.
  void read_elements_2()
  {
    std::size_t left = count_on_own_line("elements");
    for (begin_data(); left > 0;) {
      in_.begin_record("an element");
      if (!binary_) in_.integer("the number of an element");
      const ElementType type = element_type();
      const std::size_t run = binary_ ? count("elements") : 1, tags = count("tags");
      if (run > left) in_.fail("more elements are given than announced");
      for (std::size_t k = 0; k < run; ++k, --left) {
        if (binary_) in_.integer("the number of an element");
        const std::int64_t tag = tags > 0 ? physical_tag() : 0;
        for (std::size_t other = 1; other < tags; ++other) in_.integer("a tag");
        read_element_nodes(type);
        add_element(type, tag);
      }
    }
  }

  void read_element_nodes(ElementType type)
  {
    element_.clear();
    for (int k = 0; k < type.nodes; ++k) {
      const std::int64_t tag = size("the tag of a node");
      if (type.dimension >= 2 && !nodes_.contains(tag))
        in_.fail("an element uses node " + std::to_string(tag) + ", which is not among the nodes");
      element_.push_back(tag);
    }
    in_.end_record();
  }

  void add_element(ElementType type, std::int64_t tag)
  {
    if (type.dimension == 2) add_surface_element(mesh_, element_, tag);
    if (type.dimension != 3 || tag == 0) return;
    if (type.nodes != 4 && type.nodes != 10) {
      mesh_.volumes[tag].has_other_elements = true;
      return;
    }
    for (const auto &places : tetrahedron_faces) {
      std::vector<std::int64_t> face(type.nodes == 4 ? 3 : 6);
      for (std::size_t k = 0; k < face.size(); ++k) face[k] = element_[places[k]];
      std::array corners{face[0], face[1], face[2]};
      std::ranges::sort(corners);
      if (const auto [known, is_new] = lone_faces_[tag].try_emplace(corners, std::move(face)); !is_new) lone_faces_[tag].erase(known);
    }
  }

  void add_volumes()
  {
    for (const auto &[tag, faces] : lone_faces_) {
      Mesh boundary;
      for (const auto &[corners, face] : faces) add_surface_element(boundary, face, tag);
      mesh_.volumes[tag].boundary = std::move(boundary.triangles);
    }
  }

  // An element of order 2 lists its corners, the middles of its edges, and perhaps its centre. Flat faces pass through them all.
  void add_surface_element(Mesh &mesh, std::span<const std::int64_t> nodes, std::int64_t tag) const
  {
    std::vector<Point> p(nodes.size());
    std::ranges::transform(nodes, p.begin(), [&](std::int64_t node) { return nodes_.at(node); });
    if (p.size() <= 4) return add_face(mesh, p, in_, tag);
    const std::size_t sides = p.size() / 2;
    const bool has_centre = p.size() == 9;
    for (std::size_t k = 0; k < sides; ++k) {
      const std::array face{p[sides + (k + sides - 1) % sides], p[k], p[sides + k], p.back()};
      add_face(mesh, std::span(face).first(has_centre ? 4 : 3), in_, tag);
    }
    if (!has_centre) add_face(mesh, std::span(p).last(sides), in_, tag);
  }

  Scanner in_;
  bool version_4_ = false, binary_ = false;
  std::int64_t size_bytes_ = 8;
  std::endian order_ = std::endian::little;
  std::map<std::pair<int, std::int64_t>, std::set<std::int64_t>> entity_tags_;                          // by dimension and entity
  std::map<std::int64_t, std::map<std::array<std::int64_t, 3>, std::vector<std::int64_t>>> lone_faces_; // of one tetrahedron of a volume
  std::unordered_map<std::int64_t, Point> nodes_;
  std::vector<std::int64_t> element_; // its nodes
  Mesh mesh_;
};

} // namespace

Mesh parse_gmsh(std::string bytes, const std::string &path)
{
  // A binary file has the integer 1 right after the line of its version.
  const std::string_view start = std::string_view(bytes).substr(0, bytes.find("$EndMeshFormat"));
  if (start.size() == bytes.size() || start.find('\0') == std::string_view::npos) bytes = decode_text(std::move(bytes), path);
  return GmshReader({bytes, path}).read();
}

} // namespace bem
