#include "pc/points/point_hierarchy.hpp"

#include "core/random.hpp"
#include "pc/points/point_smoother.hpp"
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
      own_terms_ += own.eliminated;
      own.eliminated = tree_.comm().sum(own.eliminated);
      if (own.eliminated > 0) bands_.push_back(std::move(own));
    }
  }

  // The rule for the neighbours: the fewest such that half as many again gain little, in the mean over a sample of all points. What a
  // point's log-variance gains, the cycle would lose as a Kullback-Leibler divergence. Collective.
  std::optional<Index> choose_size()
  {
    const Timed timed(Phase::coarsening);
    constexpr std::array sizes = {12, 20, 32, 48, 72, 108};
    const Real small_gain = 1e-3;
    const std::vector<Band> sample = sample_cells();
    std::vector<std::vector<std::vector<Index>>> nearest;
    for (const Band &band : sample) nearest.push_back(reach(band, sizes.back()));
    Real before = infinity;
    for (Index k = 0; k < length(sizes); ++k) {
      std::vector<Real> sums(3); // of the points, of their log-variances, and of those that have none
      tree_.comm().together([&] {
        PointProblems problems(kernel_, tree_, boxes_, sizes[k], [&](Index, const PointTerm &term) {
          sums[0] += 1;
          term.variance > 0 ? sums[1] += std::log(term.variance) : sums[2] += 1;
        });
        for (Index b = 0; b < length(sample); ++b)
          for (Index i = 0; i < length(sample[b].cells); ++i) problems.add(sample[b].cells[i], nearest[b][i]);
        problems.finish();
      });
      tree_.comm().sum_each(sums);
      if (sums[0] == 0 || sums[2] > 0) return {};
      if (std::exchange(before, sums[1] / sums[0]) - sums[1] / sums[0] <= small_gain) return sizes[k - 1];
    }
    return {};
  }

  // From the coarse bands on, which soon show a crowd. Null if there is one. Collective.
  std::unique_ptr<PointSmoother> build(Index size)
  {
    const Timed timed(Phase::smoothers);
    std::unique_ptr<PointSmoother> smoother;
    tree_.comm().together([&] { smoother = std::make_unique<PointSmoother>(tree_, own_terms_, size, factor_); });
    Index first = 0;
    for (Index b = length(bands_) - 1; b >= 0; --b)
      if (!add_band(bands_[b], size, first, *smoother)) return nullptr;
    smoother->finish();
    return smoother;
  }

  // A level ends once it has a quarter of its unknowns left. Collective.
  std::vector<Level> list_levels(Index size) const;

private:
  struct Band : ClusterTree::Band {
    Index eliminated; // on all processes
  };

  // The nearest cells of each, whose points are then known. Collective.
  std::vector<std::vector<Index>> reach(const Band &band, Index size)
  {
    auto nearest = nearest_cells(tree_, {-1, band.band}, band.cells, PointProblems::cells_for(size));
    std::vector<Index> remote;
    for (const std::vector<Index> &list : nearest)
      std::ranges::copy_if(list, std::back_inserter(remote), [&](Index s) { return !tree_.owns(s); });
    boxes_.fetch(tree_.partition(), remote);
    return nearest;
  }

  // By their numbers, and so the same on any processes.
  std::vector<Band> sample_cells() const
  {
    constexpr Index count = 32;
    const Index stride = tree_.partition().first_cell.back() / count + 1;
    std::vector<Band> sample;
    for (Band band : bands_) {
      std::erase_if(band.cells, [&](Index t) { return t % stride != random_below(stride, hash(t / stride)); });
      if (!tree_.comm().all(band.cells.empty())) sample.push_back(std::move(band));
    }
    return sample;
  }

  // The rule for crowds: where the nugget is most of a point's variance, only averages can tell more, of as many points as it stands for.
  // The iterations then grow with their number. Collective.
  bool add_band(const Band &band, Index size, Index &first, PointSmoother &smoother)
  {
    const Real largest_crowd = 4;
    const std::vector<std::vector<Index>> nearest = reach(band, size);
    std::vector<Index> firsts{first};
    for (const Index t : band.cells) firsts.push_back(firsts.back() + boxes_[t].eliminated());
    std::vector<Real> noise(firsts.back() - first); // as a part of each point's variance
    const auto solve_run = [&](Range run) {
      PointProblems problems(kernel_, tree_, boxes_, size, [&](Index i, const PointTerm &term) {
        smoother.set(firsts[run.first] + i, term);
        noise[firsts[run.first] + i - first] = term.variance > 0 ? term.nugget / term.variance : infinity;
      });
      for (const Index i : each(run)) problems.add(band.cells[i], nearest[i]);
      problems.finish();
    };
    tree_.comm().together([&] { parallel_runs(length(band.cells), 64, solve_run); });
    Real crowd = 0;
    for (Index i = 0; i < length(band.cells); ++i) {
      const PointBox &box = boxes_[band.cells[i]];
      const Real mean =
          std::reduce(noise.data() + firsts[i] - first, noise.data() + firsts[i + 1] - first) / static_cast<Real>(box.eliminated());
      const Real stands_for = static_cast<Real>(tree_.cell(band.cells[i]).positions.size) / static_cast<Real>(box.points.size());
      if (mean > 0.5) crowd = std::max(crowd, stands_for * mean);
    }
    first = firsts.back();
    return tree_.comm().max(crowd) <= largest_crowd;
  }

  const Kernel &kernel_;
  const ClusterTree &tree_;
  Real factor_;
  PerCell<PointBox> boxes_;
  std::vector<Band> bands_; // finest first, with the cells that eliminate some point
  Index own_terms_ = 0;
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
    level.boxes += sums[0], level.total_rank += sums[1], level.total_neighbors += sums[0] * (size - 1);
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
  if (!is_candidate(input, settings)) return {};
  PointLevels points(input.A);
  const std::optional<Index> size = points.choose_size();
  std::unique_ptr<PointSmoother> smoother = size ? points.build(*size) : nullptr;
  if (!smoother) return {};
  Hierarchy hierarchy{
      .tree = {input.A.matrix, &input.A.rows().tree()}, .definite = true, .of_points = true, .levels = points.list_levels(*size)};
  Level &finest = hierarchy.levels[0];
  finest.A = std::move(fine);
  finest.factored = smoother.get();
  finest.smoother = std::move(smoother);
  for (Index l = 0; settings.progress && l < length(hierarchy.levels); ++l)
    settings.progress(text("level ", l, " with ", hierarchy.levels[l].size, " unknowns"));
  return hierarchy;
}

} // namespace h2
