#include "blocks.hpp"

#include "integrals.hpp"
#include "vectorize.hpp"

namespace bem {
namespace {

// The far rules of some targets, with one array for each coordinate so that loops over them vectorize.
class Batch {
public:
  static constexpr std::size_t capacity = 64;

  explicit Batch(std::span<const Numbered> targets) : size_(targets.size())
  {
    for (std::size_t i = 0; i < size_; ++i) {
      const FarRule rule(targets[i].record.panel);
      const Record &record = targets[i].record;
      nodes_ = std::max(nodes_, rule.size);
      has_fields_ = has_fields_ || record.is_field();
      potential_[i] = record.is_field() ? 0 : 1;
      std::tie(along_x_[i], along_y_[i], along_z_[i]) = std::tie(record.direction.x, record.direction.y, record.direction.z);
      for (int p = 0; p < 4; ++p) {
        std::tie(x_[p][i], y_[p][i], z_[p][i]) = std::tie(rule.nodes[p].x, rule.nodes[p].y, rule.nodes[p].z);
        weights_[p][i] = rule.weights[p];
      }
    }
  }

  ALSO_FOR_AVX2 void fill(const FarRule &source, double *entries) const
  {
    std::fill_n(entries, size_, 0);
    for (int k = 0; k < source.size; ++k) {
      if (has_fields_) add_with_fields(source.nodes[k], source.weights[k], entries);
      else if (nodes_ == 1) add<1>(source.nodes[k], source.weights[k], entries);
      else if (nodes_ == 3) add<3>(source.nodes[k], source.weights[k], entries);
      else add<4>(source.nodes[k], source.weights[k], entries);
    }
  }

private:
  static constexpr double tiny = 1e-120; // keeps equal nodes, whose entry is replaced, from dividing by zero

  [[gnu::always_inline]] void add_with_fields(Point node, double weight, double *__restrict entries) const
  {
    for (int p = 0; p < nodes_; ++p)
      for (std::size_t i = 0; i < size_; ++i) {
        const Point offset = Point{x_[p][i], y_[p][i], z_[p][i]} - node;
        const double square = dot(offset, offset) + tiny;
        const double numerator = potential_[i] * square + dot(offset, Point{along_x_[i], along_y_[i], along_z_[i]});
        entries[i] += weight * weights_[p][i] * numerator / (square * std::sqrt(square));
      }
  }

  // The fractions are put over one denominator, which saves divisions.
  template <int nodes>
  [[gnu::always_inline]] void add(Point node, double weight, double *__restrict entries) const
  {
    for (std::size_t i = 0; i < size_; ++i) {
      double numerator = 0;
      double denominator = 1;
      for (int p = 0; p < nodes; ++p) {
        const Point offset = Point{x_[p][i], y_[p][i], z_[p][i]} - node;
        const double distance = std::sqrt(dot(offset, offset) + tiny);
        numerator = numerator * distance + weights_[p][i] * denominator;
        denominator *= distance;
      }
      entries[i] += weight * numerator / denominator;
    }
  }

  std::size_t size_;
  int nodes_ = 1;
  bool has_fields_ = false;
  std::array<double, capacity> potential_, along_x_, along_y_, along_z_;
  std::array<std::array<double, capacity>, 4> x_, y_, z_, weights_;
};

// The points of a batch that are near one source, and so take its closed form. All want potentials, or all fields.
class NearPoints {
public:
  void add(std::size_t row, const Record &target)
  {
    rows_[size_] = row;
    directions_[size_] = target.direction;
    points_[size_++] = target.centroid;
  }

  // And starts anew.
  void fill(const Panel &source, double *entries)
  {
    if (size_ == 0) return;
    ChargedPanel(source).evaluate(std::span(points_).first(size_), std::span(directions_).first(directions_[0] == Point{} ? 0 : size_),
                                  values_);
    for (std::size_t k = 0; k < size_; ++k) entries[rows_[k]] = values_[k];
    size_ = 0;
  }

private:
  std::size_t size_ = 0;
  std::array<std::size_t, Batch::capacity> rows_;
  std::array<Point, Batch::capacity> points_, directions_;
  std::array<double, Batch::capacity> values_;
};

// What near entries need of a panel, worked out once for a block.
struct Prepared {
  explicit Prepared(const Numbered &numbered)
      : record(numbered.record), number(numbered.number), radius(record.panel.radius()), gauss(record.panel)
  {
  }

  const Record &record;
  std::uint64_t number;
  double radius;
  GaussPanel gauss;
};

// A potential is the same number for either order of the pair, and a field the opposite one.
double near_entry(const Prepared &target, const Prepared &source, CostlyEntries &known)
{
  const Record &row = target.record;
  const bool target_is_smaller = std::tie(target.radius, row.centroid) < std::tie(source.radius, source.record.centroid);
  const Prepared &small = target_is_smaller ? target : source;
  const Prepared &large = target_is_smaller ? source : target;
  const double separation = 2 * std::max(row.reach / target.radius, source.record.reach / source.radius);
  if (!row.is_field()) {
    if (const auto entry = small.gauss.mean(large.gauss, {}, separation)) return *entry;
    return known.get(small.number, large.number, false,
                     [&] { return mutual_potential(small.record.panel, large.record.panel, separation); });
  }

  if (row.panel.corners == source.record.panel.corners) return row.own;
  if (are_coplanar(row.panel, source.record.panel)) return 0;
  if (const auto entry = small.gauss.mean(large.gauss, (target_is_smaller ? 1 : -1) * row.direction, separation)) return *entry;
  const Point area = row.panel.vector_area();
  return dot(row.direction, area) / dot(area, area) *
         known.get(target.number, source.number, true, [&] { return flux(row.panel, source.record.panel, separation); });
}

bool are_near(const Record &a, const Record &b)
{
  const Point offset = a.centroid - b.centroid;
  return dot(offset, offset) < (a.reach + b.reach) * (a.reach + b.reach);
}

template <class Value, class Argument>
const Value &made_once(std::optional<Value> &value, const Argument &argument)
{
  return value ? *value : value.emplace(argument);
}

} // namespace

void fill_block(std::span<const Numbered> targets, std::span<const Numbered> sources, CostlyEntries &known, std::span<double> block)
{
  std::vector<FarRule> rules;
  rules.reserve(sources.size());
  for (const Numbered &source : sources) rules.emplace_back(source.record.panel);

  for (std::size_t first = 0; first < targets.size(); first += Batch::capacity) {
    const auto some = targets.subspan(first, std::min(Batch::capacity, targets.size() - first));
    const Batch batch(some);
    NearPoints near_points;
    std::array<std::optional<Prepared>, Batch::capacity> prepared_targets;
    for (std::size_t j = 0; j < sources.size(); ++j) {
      double *entries = &block[j * targets.size() + first];
      batch.fill(rules[j], entries);
      std::optional<Prepared> prepared;
      for (std::size_t i = 0; i < some.size(); ++i) {
        const Record &target = some[i].record;
        if (!are_near(target, sources[j].record)) continue;
        if (target.panel.is_point()) near_points.add(i, target);
        else entries[i] = near_entry(made_once(prepared_targets[i], some[i]), made_once(prepared, sources[j]), known);
      }
      near_points.fill(sources[j].record.panel, entries);
    }
  }
}

} // namespace bem
