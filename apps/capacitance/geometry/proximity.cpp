#include "proximity.hpp"

#include <limits>

namespace bem {
namespace {

using Box = std::array<Interval, 3>;

Box bounding_box(const Panel &panel, double margin)
{
  const double pad = margin * panel.radius();
  Box box{panel.shadow({}, {1, 0, 0}), panel.shadow({}, {0, 1, 0}), panel.shadow({}, {0, 0, 1})};
  for (Interval &side : box) side = {side.low - pad, side.high + pad};
  return box;
}

// A tree of boxes that is descended against itself. It skips pairs of branches that are all of one group, as most are.
class BoxTree {
public:
  BoxTree(std::span<const Panel> panels, double margin, std::span<const int> groups)
  {
    for (int p = 0; p < std::ssize(panels); ++p) items_.push_back({bounding_box(panels[p], margin), groups.empty() ? p : groups[p], p});
    add_branch(items_);
  }

  void for_each_pair(const std::function<void(int, int)> &visit, int a = 0, int b = 0) const
  {
    const Branch &first = branches_[a], &second = branches_[b];
    if (!may_pair(first.all, second.all)) return;
    if (first.is_leaf() && second.is_leaf()) {
      for (const Item &x : first.items)
        if (may_pair(x, second.all))
          for (const Item &y : second.items)
            if ((a != b || x.panel < y.panel) && may_pair(x, y)) visit(std::min(x.panel, y.panel), std::max(x.panel, y.panel));
    } else if (a == b) {
      for_each_pair(visit, a + 1, a + 1);
      for_each_pair(visit, a + 1, first.right);
      for_each_pair(visit, first.right, first.right);
    } else if (first.items.size() >= second.items.size()) {
      for_each_pair(visit, a + 1, b);
      for_each_pair(visit, first.right, b);
    } else for_each_pair(visit, b, a);
  }

private:
  static constexpr std::size_t leaf_size = 8;
  static constexpr int mixed = std::numeric_limits<int>::min();

  struct Item {
    Box box;
    int group, panel;
  };

  struct Branch {
    Item all;
    std::span<const Item> items;
    int right = 0; // the left one comes next

    [[nodiscard]] bool is_leaf() const { return items.size() <= leaf_size; }
  };

  static bool may_pair(const Item &a, const Item &b)
  {
    const auto meet = [&](int k) { return a.box[k].low <= b.box[k].high && b.box[k].low <= a.box[k].high; };
    return (a.group != b.group || a.group == mixed) && meet(0) && meet(1) && meet(2);
  }

  // Halves the items along the axis on which their boxes start furthest apart.
  int add_branch(std::span<Item> items)
  {
    Item all = items[0];
    std::array<double, 3> last_start{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};
    for (const Item &item : items) {
      if (item.group != all.group) all.group = mixed;
      for (int k = 0; k < 3; ++k) {
        all.box[k] = {std::min(all.box[k].low, item.box[k].low), std::max(all.box[k].high, item.box[k].high)};
        last_start[k] = std::max(last_start[k], item.box[k].low);
      }
    }
    const int number = static_cast<int>(branches_.size());
    branches_.push_back({all, items});
    if (branches_[number].is_leaf()) return number;
    const auto spread = [&](int k) { return last_start[k] - all.box[k].low; };
    const int axis = std::max({0, 1, 2}, [&](int a, int b) { return spread(a) < spread(b); });
    const std::size_t half = items.size() / 2;
    std::nth_element(items.begin(), items.begin() + half, items.end(),
                     [&](const Item &a, const Item &b) { return a.box[axis].low < b.box[axis].low; });
    add_branch(items.first(half));
    const int right = add_branch(items.subspan(half));
    branches_[number].right = right;
    return number;
  }

  std::vector<Item> items_;
  std::vector<Branch> branches_;
};

// From the corners of `from`, and from where its sides pass through the plane of `to`.
double distance_to_face(const Panel &from, const Panel &to)
{
  const auto gap = [&](Point x) { return norm(nearest_point(to, x) - x); };
  double least = HUGE_VAL;
  for (int k = 0; k < from.sides(); ++k) {
    least = std::min(least, gap(from[k]));
    if (const auto u = crossing(from[k], from[k + 1], to)) least = std::min(least, gap(between(from[k], from[k + 1], *u)));
  }
  return least;
}

} // namespace

// Each side, at the distance p and from s0 to s1 along its line, adds p (asinh(s1 / p) - asinh(s0 / p)).
double centre_potential(const Panel &panel)
{
  const Point centre = panel.centroid();
  double sum = 0;
  for (int k = 0; k < panel.sides(); ++k) {
    const Point along = unit(panel[k + 1] - panel[k]);
    const double p = norm(cross(panel[k] - centre, along));
    sum += p * (std::asinh(dot(panel[k + 1] - centre, along) / p) - std::asinh(dot(panel[k] - centre, along) / p));
  }
  return sum / panel.area();
}

double distance(const Panel &a, const Panel &b)
{
  if (a.is_point()) return norm(nearest_point(b, a[0]) - a[0]);
  double least = std::min(distance_to_face(a, b), distance_to_face(b, a));
  for (int i = 0; i < a.sides(); ++i)
    for (int j = 0; j < b.sides(); ++j) least = std::min(least, norm(bridge(a[i], a[i + 1] - a[i], b[j], b[j + 1] - b[j])));
  return least;
}

void for_each_close_pair(std::span<const Panel> panels, double margin, std::span<const int> groups,
                         const std::function<void(int, int)> &visit)
{
  if (panels.empty() || (!groups.empty() && std::ranges::min(groups) == std::ranges::max(groups))) return;
  BoxTree(panels, margin, groups).for_each_pair(visit);
}

} // namespace bem
