#include "pc/points/point_hierarchy.hpp"

#include "factor/points/filling.hpp"
#include "pc/trials.hpp"
#include "sys/phases.hpp"

#include <mutex>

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
  const bool is_definite_radial = traits.is_radial() && tree.format().data_width == 0 &&
                                  (traits.definite || !traits.formula || input.tail_degree >= traits.tail_degree.value_or(largest_index));
  const bool is_other_scalar = !traits.is_stationary() && traits.components == 1 && !traits.distributed && input.tail_degree == none;
  const bool is_covariance =
      input.definite && (is_definite_radial || is_other_scalar) && (traits.real || !is_complex) && std::real(A.factor) > 0;
  return is_automatic && is_covariance && !A.left && !A.right && (input.required.rows() == 0 || input.tail_degree != none) &&
         tree.point_count() >= fewest &&
         tree.comm().all(input.sparse.empty() && tree.positions().size < std::numeric_limits<std::int32_t>::max());
}

// Whether most points lie in leaves on which the kernel has a low rank, and so in crowds. A shared rank is that of a full box. Collective.
bool is_mostly_smooth(const Compressed &matrix)
{
  const ClusterTree &tree = matrix.rows().tree();
  return tree.has_most_points_in(tree.owned_in(matrix.depths().leaves), [&](Index t) {
    const Cell &cell = tree.cell(t);
    return matrix.depths().has_whole_rows(cell) && (matrix.rows().sharing() != nullptr || 2 * matrix.rows().rank(t) < cell.positions.size);
  });
}

// A callback's entries may be dear, so it is asked for no more than the blocks hold, nor for much of a dense matrix. Collective.
PointCosts costs_of(const Compressed &matrix)
{
  constexpr Real two_uses = 4;      // flops of a repeated entry, which is not evaluated
  constexpr Real dense_share = 0.1; // on top of what assembly may have asked, which is about a dense matrix
  std::vector<Real> entries(2);
  const auto points = static_cast<Real>(matrix.rows().tree().point_count());
  for (const Compressed::Block &block : matrix.blocks()) entries[block.repeats ? 1 : 0] += static_cast<Real>(block.view().count());
  matrix.comm().sum_each(entries);
  const bool is_cheap = matrix.kernel().traits.is_radial();
  return {(entry_flops * entries[0] + two_uses * entries[1]) / points,
          is_cheap ? infinity : std::min(entries[0] / points, dense_share * points)};
}

// Of the points of a level, those that reach the next.
class Selection : public Interpolation {
public:
  using LastLevels = std::vector<std::int16_t>; // of each owned point

  Selection(std::shared_ptr<const LastLevels> last_levels, Index level, Index fine_size)
      : last_levels_(std::move(last_levels)), level_(level), fine_size_(fine_size)
  {
  }

  Index fine_size() const override { return fine_size_; }
  Index bytes() const override { return level_ == 0 ? Index{sizeof(std::int16_t)} * fine_size_ : 0; }

  void restrict_to(bool, ConstView fine, View coarse) const override
  {
    for_each_kept([&](Index i, Index j) { copy(fine.columns(i, 1), coarse.columns(j, 1)); });
  }

  void prolong(bool, ConstView coarse, View fine) const override
  {
    set_zero(fine);
    for_each_kept([&](Index i, Index j) { copy(coarse.columns(j, 1), fine.columns(i, 1)); });
  }

private:
  void for_each_kept(const std::function<void(Index fine, Index coarse)> &visit) const
  {
    for (Index fine = 0, coarse = 0; const Index last : *last_levels_) {
      if (last > level_) visit(fine, coarse++);
      if (last >= level_) ++fine;
    }
  }

  std::shared_ptr<const LastLevels> last_levels_;
  Index level_, fine_size_;
};

PointOrder order_of(const Operator &A, Index tail_degree)
{
  const Timed timed(Phase::coarsening);
  std::vector<Real> nuggets(A.rows().tree().positions().size);
  if (A.diagonal)
    std::ranges::transform(*A.diagonal, nuggets.begin(), [&](Scalar entry) { return std::real(entry) / std::real(A.factor); });
  return {A.rows().tree(), nuggets, tail_degree};
}

// A level ends once it has a quarter of its unknowns left. The last one's problems hold all the points before them. Collective.
std::vector<Level> list_levels(const PointOrder &order, Index neighbors)
{
  const ClusterTree &tree = order.tree();
  const Range owned = tree.positions();
  const auto last_levels = std::make_shared<Selection::LastLevels>(owned.size);
  std::vector<Level> levels(1);
  Mail outgoing;
  std::mutex turn;
  Index left = levels[0].size = tree.point_count();
  for (auto band = order.bands().rbegin(); band != order.bands().rend(); ++band) {
    const auto number = static_cast<std::int16_t>(length(levels) - 1);
    const auto mark = [&](Index t) {
      for (const Index position : std::span(order.box(t).points.ids).subspan(order.box(t).kept))
        if (owned.contains(position)) (*last_levels)[position - owned.first] = number;
        else {
          const std::scoped_lock lock(turn);
          Packer(outgoing[owner_in(tree.partition().first_position, position)]).operator()(position, number);
        }
    };
    if (number > 0) parallel_each(band->cells, mark, exec::Conditionals::run);
    Level &level = levels.back();
    level.boxes += tree.comm().sum(length(band->cells));
    level.largest_rank = kept_points;
    level.total_rank = level.boxes * kept_points;
    level.total_neighbors = level.boxes * neighbors;
    left -= band->eliminated;
    if (level.size > neighbors && left > 0 && left <= std::max(level.size / 4, neighbors)) levels.emplace_back().size = left;
  }
  for (const auto &[sender, bytes] : tree.comm().deliver(std::move(outgoing)))
    for (Unpacker in(bytes); !in.done();) in((*last_levels)[in.take<Index>() - owned.first]);
  for (Index l = 0; l < length(levels); ++l) {
    levels[l].own_size =
        std::ranges::count_if(*last_levels, [own = static_cast<std::int16_t>(l)](std::int16_t last) { return last >= own; });
    if (l + 1 < length(levels)) levels[l].interpolation = std::make_shared<Selection>(last_levels, l, levels[l].own_size);
  }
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
  auto [factor, neighbors] = fill_by_points(order, input.A.matrix->kernel(), std::real(input.A.factor), costs_of(*input.A.matrix));
  if (!factor) return {};
  Hierarchy hierarchy{.tree = {input.A.matrix, &input.A.rows().tree()},
                      .definite = true,
                      .constrained = order.has_tail(),
                      .of_points = true,
                      .levels = list_levels(order, neighbors)};
  order.clear();
  Level &finest = hierarchy.levels[0];
  finest.A = std::move(fine);
  finest.factored = factor.get();
  finest.smoother = std::move(factor);
  hierarchy.plan_additive_cycle();
  // Where a kernel differs from row to row, as between slopes in several directions, the neighbours can screen each point well and yet
  // miss smooth combinations of many.
  if (!input.A.matrix->kernel().traits.is_radial() && try_cycle(hierarchy, settings.shape) > helpful) return {};
  for (Index l = 0; settings.progress && l < length(hierarchy.levels); ++l)
    settings.progress(text("level ", l, " with ", hierarchy.levels[l].size, " unknowns"));
  return hierarchy;
}

} // namespace h2
