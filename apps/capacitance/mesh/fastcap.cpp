// FastCap's input, as its user's guide defines it: a list file places files of panels, and gives their permittivities.
#include "common/text_file.hpp"
#include "patran.hpp"

#include <filesystem>

namespace bem {
namespace {

// A line of a list file.
struct Placement {
  Listing listing;
  bool is_conductor = true;
  Point shift;
  Point reference; // lies on the front side of every panel
};

// The letter that starts a line, in lower case, or a blank for a comment.
char statement(Scanner &in)
{
  const std::string keyword = text::lower_case(in.word("a keyword"));
  if (keyword.starts_with('*') || keyword.starts_with('%')) return ' ';
  return keyword.size() == 1 ? keyword[0] : '?';
}

class DeckReader {
public:
  Mesh read_list(std::string_view text, const std::string &path)
  {
    for (Scanner in(text, path); in.try_next_line();) {
      const char kind = statement(in);
      if (kind == ' ') continue;
      if (kind == 'g' && is_chained_) in.fail("a group is named before its first file, but a + has begun this one");
      if (kind == 'g') group_ = in.word("the group's name");
      else if (kind == 'c' || kind == 'd' || kind == 'b') read_surface(in, kind, path);
      else in.fail("a line of a list file must start with C, D, B, G or *");
      in.end_record();
    }
    return finish(path);
  }

  Mesh read_alone(std::string_view text, const std::string &path)
  {
    add_file(text, {{path}, true, {}, {}});
    return finish(path);
  }

private:
  static double permittivity(Scanner &in)
  {
    const double value = in.real("a permittivity");
    if (value < 1e-6 || value > 1e9) in.fail("a relative permittivity must lie between 1e-6 and 1e9");
    return value;
  }

  void read_surface(Scanner &in, char kind, const std::string &list)
  {
    Placement placement;
    Listing &listing = placement.listing;
    listing.path = std::filesystem::path(list).parent_path() / in.word("the name of a file");
    listing.line = in.line_number();
    listing.media.front = permittivity(in);
    listing.media.back = kind == 'c' ? listing.media.front : permittivity(in);
    placement.is_conductor = kind != 'd';
    placement.shift = in.point();
    if (kind != 'c') placement.reference = in.point();

    bool is_inside = false;
    bool chains = false;
    while (!in.peek().empty() && in.peek().find_first_not_of(kind == 'c' ? "+" : kind == 'd' ? "-" : "+-") == std::string_view::npos) {
      const std::string_view signs = in.word("a sign");
      is_inside = is_inside || signs.find('-') != std::string_view::npos;
      chains = chains || signs.find('+') != std::string_view::npos;
    }
    in.end_record();
    if (is_inside) std::swap(listing.media.front, listing.media.back);

    try {
      add_file(decode_text(text::read_file(listing.path), listing.path), placement);
    } catch (const text::FileError &error) {
      in.fail(error.what());
    }
    if (placement.is_conductor) is_chained_ = chains;
    if (!is_chained_) group_ = "GROUP" + std::to_string(++groups_);
  }

  void add_file(std::string_view text, const Placement &placement)
  {
    const std::string &path = placement.listing.path;
    const std::size_t first = mesh_.triangles.size();
    if (Scanner start(text, path); text::extension(path) == ".neu" || (start.try_next_line() && start.accept("25")))
      add_patran(parse_patran_panels(text, path, placement.is_conductor), placement.is_conductor);
    else add_generic({text, path}, placement.is_conductor);
    if (mesh_.triangles.size() == first) throw text::FileError(path, "the file holds no panels");

    if (!placement.is_conductor && placement.listing.media.is_uniform()) { // such an interface carries no charge
      mesh_.triangles.resize(first);
      mesh_.tags.resize(first);
      mesh_.origins.resize(first);
    }
    for (std::size_t t = first; t < mesh_.triangles.size(); ++t) {
      mesh_.origins[t].listing = static_cast<int>(mesh_.listings.size());
      place(mesh_.triangles[t], placement, mesh_.origins[t].line);
    }
    mesh_.listings.push_back(placement.listing);
  }

  // The reference point is not shifted with the panels.
  static void place(Triangle &t, const Placement &placement, std::size_t line)
  {
    constexpr double grazing = 1e-6; // the sine at which rounding decides the side
    for (Point &corner : t.corners) corner = corner + placement.shift;
    if (!std::ranges::all_of(t.corners, is_in_range)) throw text::FileError(placement.listing.path, line, out_of_range);
    if (placement.listing.media.is_uniform() || t.area() == 0) return;
    const Point way = placement.reference - t.centroid();
    const double side = dot(t.vector_area(), way);
    if (std::abs(side) <= grazing * t.area() * norm(way))
      throw text::FileError(placement.listing.path, line, "the reference point lies in this panel's plane, and so on neither side");
    if (side < 0) std::ranges::reverse(t.corners);
  }

  std::int64_t tag_of(std::string_view name)
  {
    const auto [known, is_new] = tags_.try_emplace(std::string(name) + "%" + group_, std::ssize(mesh_.tag_names) + 1);
    if (is_new) mesh_.tag_names[known->second] = known->first;
    return known->second;
  }

  // The old name stays good for later panels. A name that is taken joins the two conductors.
  void rename(Scanner &in)
  {
    const std::string old_name(in.word("the old name"));
    const std::string new_name = std::string(in.word("the new name")) + "%" + group_;
    const auto old = tags_.find(old_name + "%" + group_);
    if (old == tags_.end()) in.fail("no panel before this line has the name " + text::excerpt(old_name));
    const std::int64_t from = old->second;
    const std::int64_t to = tags_.try_emplace(new_name, from).first->second;
    mesh_.tag_names[to] = new_name;
    if (from == to) return;
    std::ranges::replace(mesh_.tags, from, to);
    for (auto &[name, tag] : tags_) tag = tag == from ? to : tag;
  }

  void add_generic(Scanner in, bool is_conductor)
  {
    for (bool is_first = true; in.try_next_line(); is_first = false) {
      if (is_first && in.peek().starts_with('0')) continue; // the title
      const char kind = statement(in);
      if (kind == ' ' || (kind == 'n' && !is_conductor)) continue;
      if (kind == 'n') rename(in);
      else if (kind == 'q' || kind == 't') {
        const std::string_view name = in.word("the conductor's name");
        std::vector<Point> corners(kind == 'q' ? 4 : 3);
        for (Point &corner : corners) corner = in.point();
        add_panel(mesh_, corners, in, is_conductor ? tag_of(name) : interface_tag);
      } else in.fail("a line of a panel file must start with Q, T, N or *, after a title that starts with 0");
      in.end_record();
    }
  }

  void add_patran(const Mesh &panels, bool is_conductor)
  {
    if (mesh_.triangles.size() + panels.triangles.size() > max_triangles)
      throw std::length_error("the deck has more than " + std::to_string(max_triangles) + " triangles");
    std::ranges::copy(panels.triangles, std::back_inserter(mesh_.triangles));
    std::ranges::copy(panels.origins, std::back_inserter(mesh_.origins));
    for (const std::int64_t tag : panels.tags) mesh_.tags.push_back(is_conductor ? tag_of(panels.tag_names.at(tag)) : interface_tag);
  }

  Mesh finish(const std::string &path)
  {
    if (tags_.empty()) throw text::FileError(path, "the deck has no conductor");
    return std::move(mesh_);
  }

  Mesh mesh_;
  std::map<std::string, std::int64_t> tags_; // by name and group
  int groups_ = 1;
  std::string group_ = "GROUP1";
  bool is_chained_ = false;
};

} // namespace

Mesh parse_fastcap_list(std::string bytes, const std::string &path)
{
  return DeckReader().read_list(decode_text(std::move(bytes), path), path);
}

Mesh parse_fastcap_panels(std::string bytes, const std::string &path)
{
  return DeckReader().read_alone(decode_text(std::move(bytes), path), path);
}

} // namespace bem
