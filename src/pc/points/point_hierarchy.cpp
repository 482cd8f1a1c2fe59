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

// Whether most points lie in leaves on which the kernel has a low rank, and so in crowds. Collective.
bool is_mostly_smooth(const Compressed &matrix)
{
  const ClusterTree &tree = matrix.rows().tree();
  Index smooth = 0;
  for (const Index t : tree.owned_in(matrix.depths().leaves))
    if (const Cell &cell = tree.cell(t); matrix.depths().has_whole_rows(cell) && 2 * matrix.rows().rank(t) < cell.positions.size)
      smooth += cell.positions.size;
  return 2 * tree.comm().sum(smooth) > tree.point_count();
}

// For each point, in kernel entries. Collective.
Real product_cost(const Compressed &matrix)
{
  constexpr Index repeats_for_entry = 12;
  constexpr Real with_the_bases = 1.5;
  Index sum = 0;
  for (const Compressed::Block &block : matrix.blocks()) sum += block.view().count() / (block.repeats ? repeats_for_entry : 1);
  return with_the_bases * static_cast<Real>(matrix.comm().sum(sum)) / static_cast<Real>(matrix.rows().tree().point_count());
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

// Where the nugget is most of a point's variance, only an average of the points that it stands for would tell more. They are a *crowd*.
struct Choice {
  Index size;      // of each local problem
  Real divergence; // for each point

  // A fit to CG's counts at 1e-8, on a few dozen settings. Within a large crowd the divergence is never much under 4e-3.
  Real iterations(Real crowd) const
  {
    return 6 + 85 * std::sqrt(std::max(divergence, 4e-3 * crowd / (crowd + 30))) * std::pow(std::max(crowd, 1.0), 0.25);
  }

  bool suffices(Real crowd) const { return iterations(crowd) <= 22; }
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

  // The rule for the neighbours: the number that promises the shortest set-up and solve. A sample of all points tries ever more of them.
  // What a point's log-variance gains from more neighbours, the cycle would lose without them, as a Kullback-Leibler divergence.
  // Collective.
  std::optional<Choice> choose(Real product_cost)
  {
    const Timed timed(Phase::coarsening);
    constexpr std::array sizes = {20, 32, 48, 72, 108};
    constexpr Real negligible = 5e-4, slowest_decay = 0.7;
    const std::vector<Band> sample = sample_cells();
    std::vector<std::vector<std::vector<Index>>> nearest;
    nearest.reserve(sample.size());
    for (const Band &band : sample) nearest.push_back(reach(band, sizes.back()));
    std::vector<Real> means; // of the log-variances
    const auto gain = [&](Index back) { return std::max(means.end()[-back - 2] - means.end()[-back - 1], 1e-9); };
    while (length(means) < 3 || (length(means) < length(sizes) && gain(0) > negligible)) {
      means.push_back(mean_log_variance(sample, nearest, sizes.at(means.size())));
      if (!std::isfinite(means.back())) return {};
    }
    const Real decay = std::min(gain(0) / gain(1), slowest_decay), limit = means.back() - gain(0) * decay / (1 - decay);
    std::optional<Choice> best;
    const auto cost = [&](const Choice &choice) { // for each point, in kernel entries
      const auto size = static_cast<Real>(choice.size);
      return size * size * size / 40 + choice.iterations(1) * (product_cost + 4 * size);
    };
    for (Index k = 0; k < length(means); ++k)
      if (const Choice choice{sizes.at(k), std::max(means[k] - limit, 0.0)}; choice.suffices(1) && (!best || cost(choice) < cost(*best)))
        best = choice;
    return best;
  }

  // From the coarse bands on, which soon show a crowd. Null if there is too large a one. Collective.
  std::unique_ptr<PointSmoother> build(const Choice &choice)
  {
    const Timed timed(Phase::smoothers);
    std::unique_ptr<PointSmoother> smoother;
    tree_.comm().together([&] { smoother = std::make_unique<PointSmoother>(tree_, own_terms_, choice.size, factor_); });
    Index first = 0;
    for (Index b = length(bands_) - 1; b >= 0; --b)
      if (!choice.suffices(add_band(bands_[b], choice.size, first, *smoother))) return nullptr;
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

  // Not finite if a problem is not definite. Collective.
  Real mean_log_variance(const std::vector<Band> &sample, const std::vector<std::vector<std::vector<Index>>> &nearest, Index size) const
  {
    Real sum = 0, count = 0;
    tree_.comm().together([&] {
      PointProblems problems(kernel_, tree_, boxes_, size, [&](Index, const PointTerm &term) {
        count += 1;
        sum += term.variance > 0 ? std::log(term.variance) : -infinity;
      });
      for (Index b = 0; b < length(sample); ++b)
        for (Index i = 0; i < length(sample[b].cells); ++i) problems.add(sample[b].cells[i], nearest[b][i]);
      problems.finish();
    });
    sum = tree_.comm().sum(sum), count = tree_.comm().sum(count);
    return count > 0 ? sum / count : infinity;
  }

  // Returns the largest crowd, which is past all bounds if a problem is not definite. Collective.
  Real add_band(const Band &band, Index size, Index &first, PointSmoother &smoother)
  {
    const std::vector<std::vector<Index>> nearest = reach(band, size);
    std::vector<Index> firsts{first};
    for (const Index t : band.cells) firsts.push_back(firsts.back() + boxes_[t].eliminated());
    std::vector<Real> noise(firsts.back() - first); // as a part of each point's variance
    const auto solve_run = [&](Range run) {
      PointProblems problems(kernel_, tree_, boxes_, size, [&](Index i, const PointTerm &term) {
        smoother.set(firsts[run.first] + i, term);
        noise[firsts[run.first] + i - first] = term.variance > 0 ? term.nugget / term.variance : 1e100;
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
    return tree_.comm().max(crowd);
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
  if (!is_candidate(input, settings) || is_mostly_smooth(*input.A.matrix)) return {};
  PointLevels points(input.A);
  const std::optional<Choice> choice = points.choose(product_cost(*input.A.matrix));
  std::unique_ptr<PointSmoother> smoother = choice ? points.build(*choice) : nullptr;
  if (!choice || !smoother) return {};
  Hierarchy hierarchy{
      .tree = {input.A.matrix, &input.A.rows().tree()}, .definite = true, .of_points = true, .levels = points.list_levels(choice->size)};
  Level &finest = hierarchy.levels[0];
  finest.A = std::move(fine);
  finest.factored = smoother.get();
  finest.smoother = std::move(smoother);
  for (Index l = 0; settings.progress && l < length(hierarchy.levels); ++l)
    settings.progress(text("level ", l, " with ", hierarchy.levels[l].size, " unknowns"));
  return hierarchy;
}

} // namespace h2
