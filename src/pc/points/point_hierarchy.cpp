#include "pc/points/point_hierarchy.hpp"

#include "factor/points/filling.hpp"
#include "factor/points/neighbor_rule.hpp"
#include "sys/phases.hpp"

#include <numeric>

namespace h2 {

namespace {

bool is_candidate(const GalerkinLevels::Input &input, const CycleSettings &settings)
{
  constexpr Index fewest = 1000; // points; boxes set up as soon on fewer, and take fewer iterations
  const Operator &A = input.A;
  const KernelTraits &traits = A.matrix->kernel().traits;
  const ClusterTree &tree = A.rows().tree();
  const bool asks_for_boxes = settings.rank || settings.most_levels || (settings.neighbors && !settings.tries_points_despite_neighbors);
  const bool is_automatic = settings.single_points && !settings.multiplicative && !asks_for_boxes;
  const bool is_covariance = input.definite && traits.is_radial() && tree.format().data_width == 0 && traits.real &&
                             (traits.definite || !traits.formula || input.tail_degree >= traits.tail_degree.value_or(largest_index)) &&
                             std::real(A.factor) > 0;
  return is_automatic && is_covariance && !A.left && !A.right && (input.required.rows() == 0 || input.tail_degree != none) &&
         tree.point_count() >= fewest &&
         tree.comm().all(input.sparse.empty() && tree.positions().size < std::numeric_limits<std::int32_t>::max());
}

// Whether most points lie in leaves on which the kernel has a low rank, and so in crowds. A shared rank is that of a full box. Collective.
bool is_mostly_smooth(const Compressed &matrix)
{
  const ClusterTree &tree = matrix.rows().tree();
  Index smooth = 0;
  for (const Index t : tree.owned_in(matrix.depths().leaves))
    if (const Cell &cell = tree.cell(t);
        matrix.depths().has_whole_rows(cell) && (matrix.rows().sharing() != nullptr || 2 * matrix.rows().rank(t) < cell.positions.size))
      smooth += cell.positions.size;
  return 2 * tree.comm().sum(smooth) > tree.point_count();
}

// Of the blocks, for each point. Collective.
Real product_flops(const Compressed &matrix)
{
  constexpr Real two_uses = 4; // of a repeated entry, which is not evaluated
  std::vector<Index> entries(2);
  for (const Compressed::Block &block : matrix.blocks()) entries[block.repeats ? 1 : 0] += block.view().count();
  matrix.comm().sum_each(entries);
  return (entry_flops * static_cast<Real>(entries[0]) + two_uses * static_cast<Real>(entries[1])) /
         static_cast<Real>(matrix.rows().tree().point_count());
}

class Selection : public Interpolation {
public:
  Selection(Index fine_size, std::vector<Index> places) : fine_size_(fine_size), places_(std::move(places)) {}

  Index fine_size() const override { return fine_size_; }
  Index bytes() const override { return 8 * length(places_); }

  void restrict_to(bool, ConstView fine, View coarse) const override
  {
    for (Index j = 0; j < coarse.cols; ++j) copy(fine.columns(places_[j], 1), coarse.columns(j, 1));
  }

  void prolong(bool, ConstView coarse, View fine) const override
  {
    set_zero(fine);
    for (Index j = 0; j < coarse.cols; ++j) copy(coarse.columns(j, 1), fine.columns(places_[j], 1));
  }

private:
  Index fine_size_;
  std::vector<Index> places_;
};

PointOrder order_of(const Operator &A, Index tail_degree)
{
  const Timed timed(Phase::coarsening);
  std::vector<Real> nuggets(A.rows().tree().positions().size);
  if (A.diagonal)
    std::ranges::transform(*A.diagonal, nuggets.begin(), [&](Scalar entry) { return std::real(entry) / std::real(A.factor); });
  return {A.rows().tree(), nuggets, tail_degree};
}

// A level ends once it has a quarter of its unknowns left. Collective.
std::vector<Level> list_levels(const PointOrder &order, Index size)
{
  const ClusterTree &tree = order.tree();
  const Comm &comm = tree.comm();
  std::vector<Level> levels(1);
  std::vector<Index> alive(tree.positions().size); // positions
  std::iota(alive.begin(), alive.end(), tree.positions().first);
  std::vector<bool> is_gone(alive.size());
  Index left = levels[0].size = tree.point_count();
  for (Index b = length(order.bands()) - 1; b >= 0; --b) {
    const PointOrder::Band &band = order.bands()[b];
    Level &level = levels.back();
    if (level.size <= size) break; // whose problems hold all the points before them
    Mail outgoing;
    std::vector<Index> sums{length(band.cells), 0};
    for (const Index t : band.cells) {
      const PointBox &box = order.box(t);
      sums[1] += box.kept;
      for (const Index position : std::span(box.points.ids).subspan(box.kept))
        if (tree.positions().contains(position)) is_gone[position - tree.positions().first] = true;
        else Packer(outgoing[owner_in(tree.partition().first_position, position)]).operator()(position);
    }
    for (const auto &[sender, bytes] : comm.deliver(std::move(outgoing)))
      for (Unpacker in(bytes); !in.done();) is_gone[in.take<Index>() - tree.positions().first] = true;
    comm.sum_each(sums);
    level.boxes += sums[0], level.total_rank += sums[1], level.total_neighbors += sums[0] * size;
    level.largest_rank = std::max(level.largest_rank, (sums[1] + sums[0] - 1) / sums[0]);
    left -= band.eliminated;
    if (4 * left > level.size && left > size) continue;
    if (left == 0) break;
    std::vector<Index> places;
    for (Index i = 0; i < length(alive); ++i)
      if (!is_gone[alive[i] - tree.positions().first]) alive[length(places)] = alive[i], places.push_back(i);
    level.own_size = length(alive);
    alive.resize(places.size());
    level.interpolation = std::make_shared<Selection>(level.own_size, std::move(places));
    levels.emplace_back().size = left;
  }
  levels.back().own_size = length(alive);
  return levels;
}

} // namespace

std::optional<Hierarchy> build_point_hierarchy(const GalerkinLevels::Input &input, std::shared_ptr<const LevelOperator> fine,
                                               const CycleSettings &settings)
{
  // Most of a spline's entries is a polynomial, so their rank tells nothing.
  const bool is_spline = input.A.matrix->kernel().traits.tail_degree.has_value();
  if (!is_candidate(input, settings) || (!is_spline && is_mostly_smooth(*input.A.matrix))) return {};
  PointOrder order = order_of(input.A, input.tail_degree);
  auto [factor, neighbors] = fill_by_points(order, input.A.matrix->kernel(), std::real(input.A.factor), product_flops(*input.A.matrix));
  if (!factor) return {};
  Hierarchy hierarchy{.tree = {input.A.matrix, &input.A.rows().tree()},
                      .definite = true,
                      .constrained = order.has_tail(),
                      .of_points = true,
                      .levels = list_levels(order, neighbors)};
  Level &finest = hierarchy.levels[0];
  finest.A = std::move(fine);
  finest.factored = factor.get();
  finest.smoother = std::move(factor);
  hierarchy.plan_additive_cycle();
  for (Index l = 0; settings.progress && l < length(hierarchy.levels); ++l)
    settings.progress(text("level ", l, " with ", hierarchy.levels[l].size, " unknowns"));
  return hierarchy;
}

} // namespace h2
