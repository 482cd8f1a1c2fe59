#include "pc/points/point_hierarchy.hpp"

#include "core/random.hpp"
#include "factor/points/neighbor_rule.hpp"
#include "factor/points/point_smoother.hpp"
#include "sys/phases.hpp"
#include "tree/nearest.hpp"

#include <numeric>

namespace h2 {

namespace {

bool is_candidate(const GalerkinLevels::Input &input, const CycleSettings &settings)
{
  constexpr Index fewest = 1000; // points
  const Operator &A = input.A;
  const KernelTraits &traits = A.matrix->kernel().traits;
  const ClusterTree &tree = A.rows().tree();
  const bool is_automatic =
      settings.single_points && !settings.multiplicative && !settings.rank && !settings.neighbors && !settings.most_levels;
  const bool is_covariance = input.definite && traits.is_radial() && tree.format().data_width == 0 && traits.real &&
                             (traits.definite || !traits.formula) && std::real(A.factor) > 0;
  return is_automatic && is_covariance && !A.left && !A.right && input.required.rows() == 0 && tree.point_count() >= fewest &&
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

class PointLevels {
public:
  explicit PointLevels(const Operator &A) : kernel_(A.matrix->kernel()), tree_(A.rows().tree()), factor_(std::real(A.factor))
  {
    const Timed timed(Phase::coarsening);
    std::vector<Real> nuggets(tree_.positions().size);
    if (A.diagonal) std::ranges::transform(*A.diagonal, nuggets.begin(), [&](Scalar entry) { return std::real(entry) / factor_; });
    boxes_ = thin_points(tree_, nuggets);
    for (const ClusterTree::Band &band : tree_.bands()) {
      Band own{{band.band, {}}, 0};
      std::ranges::copy_if(band.cells, std::back_inserter(own.cells), [&](Index t) { return boxes_[t].eliminated() > 0; });
      for (const Index t : own.cells) own.eliminated += boxes_[t].eliminated();
      own.eliminated = tree_.comm().sum(own.eliminated);
      if (own.eliminated > 0) bands_.push_back(std::move(own));
    }
  }

  // A few cells of each band try ever more neighbours, until they have tried as many as the rule then chooses. Collective.
  std::optional<Neighborhood> choose(Real flops_a_product)
  {
    const Timed timed(Phase::coarsening);
    std::vector<Band> sample;
    std::vector<BandTrial> trials;
    for (const Band &band : bands_)
      if (Band few = sample_of(band); !tree_.comm().all(few.cells.empty())) {
        trials.push_back({static_cast<Real>(band.eliminated)});
        sample.push_back(std::move(few));
      }
    if (trials.empty()) return {};
    Neighborhood chosen{};
    Real crowd = 0;
    for (const Index size : trial_sizes) {
      for (Index b = 0; b < length(sample); ++b) {
        const Outcome outcome = solve(sample[b], size, nullptr);
        if (!std::isfinite(outcome.log_variance)) return {};
        trials[b].log_variances.push_back(outcome.log_variance);
        crowd = std::max(crowd, outcome.crowd);
      }
      if (size < trial_sizes[2]) continue;
      chosen = choose_size(trials, crowd, flops_a_product);
      if (chosen.size <= size) break;
    }
    return chosen.serves(crowd) ? std::optional(chosen) : std::nullopt;
  }

  // From the coarse bands on, which soon show a large crowd that the sample has missed. Null if there is one. Collective.
  std::unique_ptr<PointSmoother> build(const Neighborhood &choice)
  {
    constexpr Real leeway = 5; // the rule sees a sample's largest crowd, and all cells have a larger one
    const Timed timed(Phase::smoothers);
    std::unique_ptr<PointSmoother> smoother;
    std::vector<Index> counts;
    for (Index b = length(bands_) - 1; b >= 0; --b)
      for (const Index t : bands_[b].cells) counts.push_back(boxes_[t].eliminated());
    tree_.comm().together([&] { smoother = std::make_unique<PointSmoother>(tree_, counts, choice.size, factor_); });
    for (Index b = length(bands_) - 1, first = 0; b >= 0; --b) {
      const Outcome outcome = solve(bands_[b], choice.size, [&](Index i, const PointTerm &term) { smoother->set(first + i, term); });
      if (!std::isfinite(outcome.log_variance) || !choice.serves(outcome.crowd / leeway)) return nullptr;
      first += length(bands_[b].cells);
    }
    smoother->finish();
    return smoother;
  }

  // A level ends once it has a quarter of its unknowns left. Collective.
  std::vector<Level> list_levels(Index size) const;

private:
  struct Band : ClusterTree::Band {
    Index eliminated; // on all processes
  };

  struct Outcome {
    Real log_variance; // the mean; not finite if a problem is not definite
    Real crowd;        // the largest
  };

  // The nearest cells of each, whose points are then known. Collective.
  std::vector<std::vector<Index>> reach(const Band &band, Index size)
  {
    auto nearest = nearest_cells(tree_, {-1, band.band}, band.cells, PointProblems::cells_for(size, tree_.format().dim));
    std::vector<Index> remote;
    for (const std::vector<Index> &list : nearest)
      std::ranges::copy_if(list, std::back_inserter(remote), [&](Index s) { return !tree_.owns(s); });
    boxes_.fetch(tree_.partition(), remote);
    return nearest;
  }

  // By the cells' numbers, and so the same on any processes. Collective.
  Band sample_of(Band band) const
  {
    constexpr Index count = 10;
    const Index stride = tree_.comm().sum(length(band.cells)) / count + 1;
    std::erase_if(band.cells, [&](Index t) { return random_below(stride, hash(t)) > 0; });
    return band;
  }

  // Gives the terms to receive(i, term), if there is that, on any thread. Collective.
  Outcome solve(const Band &band, Index size, const std::function<void(Index, const PointTerm &)> &receive)
  {
    const std::vector<std::vector<Index>> nearest = reach(band, size);
    const auto box_of = [&](Index i) -> const PointBox & { return std::as_const(boxes_)[band.cells[i]]; };
    std::vector<Real> log_variances(band.cells.size()), crowds(band.cells.size());
    const auto note = [&](Index i, const PointTerm &term) {
      if (receive) receive(i, term);
      const PointBox &box = box_of(i);
      Real noise = 0; // the nugget's mean share of the variances
      for (Index j = 0; j < box.eliminated(); ++j) {
        log_variances[i] -= std::log(term.precisions[j]);
        noise += box.nugget(box.kept + j) * term.precisions[j] / static_cast<Real>(box.eliminated());
      }
      crowds[i] =
          noise > 0.5 ? noise * static_cast<Real>(tree_.cell(band.cells[i]).positions.size) / static_cast<Real>(box.points.size()) : 0;
    };
    const auto solve_run = [&](Range run) {
      std::vector<Index> order(run.size);
      std::iota(order.begin(), order.end(), run.first);
      std::ranges::stable_sort(order, std::greater<>(), [&](Index i) { return box_of(i).eliminated(); });
      PointProblems problems(kernel_, tree_, boxes_, size, note);
      for (const Index i : order) problems.add(i, band.cells[i], nearest[i]);
      problems.finish();
    };
    tree_.comm().together([&] { parallel_runs(length(band.cells), 64, solve_run); });
    std::vector<Real> sums{std::accumulate(log_variances.begin(), log_variances.end(), 0.0), 0};
    for (const Index t : band.cells) sums[1] += static_cast<Real>(boxes_[t].eliminated());
    tree_.comm().sum_each(sums);
    return {sums[0] / sums[1], tree_.comm().max(crowds.empty() ? 0 : std::ranges::max(crowds))};
  }

  const Kernel &kernel_;
  const ClusterTree &tree_;
  Real factor_;
  PerCell<PointBox> boxes_;
  std::vector<Band> bands_; // finest first, with the cells that eliminate some point
};

std::vector<Level> PointLevels::list_levels(Index size) const
{
  const Comm &comm = tree_.comm();
  std::vector<Level> levels(1);
  std::vector<Index> alive(tree_.positions().size); // positions
  std::iota(alive.begin(), alive.end(), tree_.positions().first);
  std::vector<bool> is_gone(alive.size());
  Index left = levels[0].size = tree_.point_count();
  for (const Band &band : bands_) {
    Level &level = levels.back();
    if (level.size <= size) break; // whose problems hold all the points before them
    Mail outgoing;
    std::vector<Index> sums{length(band.cells), 0};
    for (const Index t : band.cells) {
      const PointBox &box = boxes_[t];
      sums[1] += box.kept;
      for (const Index position : std::span(box.points.ids).subspan(box.kept))
        if (tree_.positions().contains(position)) is_gone[position - tree_.positions().first] = true;
        else Packer(outgoing[owner_in(tree_.partition().first_position, position)]).operator()(position);
    }
    for (const auto &[sender, bytes] : comm.deliver(std::move(outgoing)))
      for (Unpacker in(bytes); !in.done();) is_gone[in.take<Index>() - tree_.positions().first] = true;
    comm.sum_each(sums);
    level.boxes += sums[0], level.total_rank += sums[1], level.total_neighbors += sums[0] * size;
    level.largest_rank = std::max(level.largest_rank, (sums[1] + sums[0] - 1) / sums[0]);
    left -= band.eliminated;
    if (4 * left > level.size && left > size) continue;
    if (left == 0) break;
    std::vector<Index> places;
    for (Index i = 0; i < length(alive); ++i)
      if (!is_gone[alive[i] - tree_.positions().first]) alive[length(places)] = alive[i], places.push_back(i);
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
  if (!is_candidate(input, settings) || is_mostly_smooth(*input.A.matrix)) return {};
  PointLevels points(input.A);
  const std::optional<Neighborhood> choice = points.choose(product_flops(*input.A.matrix));
  std::unique_ptr<PointSmoother> smoother = choice ? points.build(*choice) : nullptr;
  if (!choice || !smoother) return {};
  Hierarchy hierarchy{
      .tree = {input.A.matrix, &input.A.rows().tree()}, .definite = true, .of_points = true, .levels = points.list_levels(choice->size)};
  Level &finest = hierarchy.levels[0];
  finest.A = std::move(fine);
  finest.factored = smoother.get();
  finest.smoother = std::move(smoother);
  hierarchy.plan_additive_cycle();
  for (Index l = 0; settings.progress && l < length(hierarchy.levels); ++l)
    settings.progress(text("level ", l, " with ", hierarchy.levels[l].size, " unknowns"));
  return hierarchy;
}

} // namespace h2
