// PATRAN's neutral file: packets of a header and a stated number of cards. A conductor is a connected set of elements, of which a
// component names at least one, itself or through its patch.
#include "patran.hpp"
#include "common/text_file.hpp"
#include "contact.hpp"

namespace bem {
namespace {

class PatranReader {
public:
  PatranReader(std::string_view text, const std::string &path) : in_(text, path), path_(path) {}

  Mesh read(bool are_conductors)
  {
    while (read_packet()) {}
    if (announced_ && *announced_ != std::pair(std::ssize(nodes_), elements_))
      in_.fail(std::to_string(announced_->first) + " nodes and " + std::to_string(announced_->second) + " elements are announced, but " +
               std::to_string(nodes_.size()) + " and " + std::to_string(elements_) + " are given");
    if (are_conductors) name_conductors();
    return std::move(mesh_);
  }

private:
  enum Packet { node = 1, element = 2, component = 21, summary = 26, mesh_of_patch = 45, end = 99 };
  enum Entity { patch = 3, triangle = 7, quadrilateral = 8 };

  struct Component {
    std::string name;
    std::size_t line;
    std::vector<std::int64_t> members; // pairs of an Entity and its number
  };

  void next_card()
  {
    if (cards_-- <= 0) in_.fail("this packet has too few cards");
    in_.begin_line("the rest of a packet");
  }

  std::vector<std::int64_t> integers_of_remaining_cards()
  {
    std::vector<std::int64_t> numbers;
    while (cards_ > 0)
      for (next_card(); !in_.peek().empty();) numbers.push_back(in_.integer("an entry"));
    return numbers;
  }

  // The fields have a fixed width, so a minus sign may be all that parts two numbers.
  Point read_point()
  {
    std::string card(in_.rest_of_line());
    for (std::size_t at = card.size(); at-- > 1;)
      if (card[at] == '-' && std::isdigit(static_cast<unsigned char>(card[at - 1])) != 0) card.insert(at, " ");
    const std::vector<std::string_view> words = text::split_words(card);
    if (words.size() != 3) in_.fail("expected the three coordinates of a node");
    const auto coordinate = [&](int k) { return in_.to_real(words[k], "a coordinate"); };
    return in_.checked({coordinate(0), coordinate(1), coordinate(2)});
  }

  void read_element(std::int64_t number, std::int64_t corners)
  {
    next_card();
    if (in_.integer("the number of nodes") != corners) in_.fail("only elements whose nodes are their corners are read");
    next_card();
    std::vector<Point> points;
    while (std::ssize(points) < corners) {
      const std::int64_t id = in_.integer("a node");
      if (!nodes_.contains(id)) in_.fail("an element uses node " + std::to_string(id) + ", which is not among the nodes");
      points.push_back(nodes_[id]);
    }
    first_triangle_[number] = mesh_.triangles.size();
    add_panel(mesh_, points, in_, 0);
  }

  // After a card on the patch come five numbers for each element, of which the last is its own, with a sign.
  void read_mesh_of_patch()
  {
    next_card();
    const std::vector<std::int64_t> numbers = integers_of_remaining_cards();
    constexpr std::size_t first = 8;
    for (std::size_t k = first + 4; k < numbers.size() && numbers[4] == patch; k += 5)
      elements_of_patch_[numbers[5]].push_back(std::abs(std::max(numbers[k], -INT64_MAX)));
  }

  bool read_packet()
  {
    in_.begin_record("the closing packet 99");
    const std::int64_t type = in_.integer("the type of a packet");
    const std::int64_t number = in_.integer("the packet's number");
    const std::int64_t value = in_.integer("the packet's value");
    cards_ = in_.integer("the number of cards");
    if (type == summary) announced_ = std::pair{in_.integer("the number of nodes"), in_.integer("the number of elements")};
    if (type == node) {
      next_card();
      if (!nodes_.try_emplace(number, read_point()).second) in_.fail("node " + std::to_string(number) + " is given twice");
    }
    if (type == element) ++elements_;
    if (type == element && (value == 3 || value == 4)) read_element(number, value);
    if (type == mesh_of_patch) read_mesh_of_patch();
    if (type == component) {
      next_card();
      components_.push_back({std::string(text::trim(in_.rest_of_line())), in_.line_number(), integers_of_remaining_cards()});
    }
    while (type != end && cards_ > 0) next_card();
    return type != end;
  }

  std::vector<std::int64_t> elements_in(const Component &named)
  {
    std::vector<std::int64_t> elements;
    for (std::size_t k = 0; k + 1 < named.members.size(); k += 2) {
      if (named.members[k] == patch) std::ranges::copy(elements_of_patch_[named.members[k + 1]], std::back_inserter(elements));
      if (named.members[k] == triangle || named.members[k] == quadrilateral) elements.push_back(named.members[k + 1]);
    }
    return elements;
  }

  void name_conductors()
  {
    const std::vector<int> first_of = connected_parts(mesh_, least_gap);
    std::map<int, std::int64_t> tag_of;
    for (const Component &named : components_) {
      const std::int64_t tag = std::ssize(mesh_.tag_names) + 1;
      mesh_.tag_names[tag] = named.name;
      for (const std::int64_t number : elements_in(named)) {
        if (!first_triangle_.contains(number)) continue;
        const std::int64_t earlier = tag_of.try_emplace(first_of[first_triangle_[number]], tag).first->second;
        if (earlier != tag)
          throw text::FileError(path_, named.line,
                                text::excerpt(named.name) + " and " + text::excerpt(mesh_.tag_names[earlier]) +
                                    " name one connected surface");
      }
    }
    for (std::size_t t = 0; t < first_of.size(); ++t) {
      if (!tag_of.contains(first_of[t]))
        throw text::FileError(path_, mesh_.origins[t].line, "no component names the conductor of this element; name one of its patches");
      mesh_.tags[t] = tag_of[first_of[t]];
    }
  }

  Scanner in_;
  std::string path_;
  std::int64_t cards_ = 0; // that are left of the packet
  std::optional<std::pair<std::ptrdiff_t, std::ptrdiff_t>> announced_;
  std::ptrdiff_t elements_ = 0;
  std::map<std::int64_t, Point> nodes_;
  std::map<std::int64_t, std::size_t> first_triangle_; // of each element
  std::map<std::int64_t, std::vector<std::int64_t>> elements_of_patch_;
  std::vector<Component> components_;
  Mesh mesh_;
};

} // namespace

Mesh parse_patran_panels(std::string_view text, const std::string &path, bool are_conductors)
{
  return PatranReader(text, path).read(are_conductors);
}

} // namespace bem
