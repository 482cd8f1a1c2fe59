#include "mat/compress/nested_bases.hpp"

#include "core/random.hpp"
#include "mat/compress/skeletonizer.hpp"
#include "sys/phases.hpp"

#include <atomic>
#include <set>

namespace h2 {

namespace {

// Points, and random signs on the points below them, taken through the bases between. A column of these probes estimates
// the norm of the basis function that its point stands for.
struct Probed {
  Points points;
  Matrix probes;
  std::vector<Real> sizes{}; // of their rows, once they have a basis; empty if all are alike

  std::vector<Real> masses() const
  {
    std::vector<Real> result(points.size());
    for (Index j = 0; j < points.size(); ++j)
      result[j] = std::max(1.0, squared_norm(probes.view().columns(j, 1)) / static_cast<Real>(probes.rows()));
    return result;
  }

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(points, probes);
  }
};

Probed probed_leaf(PointsView points, Index cell)
{
  Probed leaf{Points(points), Matrix(fair_sample, points.size)};
  const std::uint64_t seed = hash(cell, -1);
  for (Index j = 0; j < points.size; ++j)
    for (std::uint64_t i = 0, bits = scramble(seed + j); i < fair_sample; ++i)
      leaf.probes(static_cast<Index>(i), j) = random_sign(bits >> i);
  return leaf;
}

Probed join(const Probed &left, const Probed &right)
{
  Probed both{left.points, Matrix(left.probes.rows(), left.points.size() + right.points.size())};
  both.points.append(right.points);
  copy(left.probes, both.probes.view().columns(0, left.points.size()));
  copy(right.probes, both.probes.view().columns(left.points.size(), right.points.size()));
  return both;
}

// The probes pass through the basis as if all rows had one size.
Probed skeleton_of(Probed active, const Basis &basis)
{
  Probed skeleton{basis.skeleton_of(active.points), Matrix(active.probes.rows(), basis.rank())};
  for (Index j = 0; j < length(active.sizes); ++j) scale(1 / active.sizes[j], active.probes.view().columns(j, 1));
  basis.gather(active.probes, false, skeleton.probes);
  for (Index j = 0; j < basis.rank() && !active.sizes.empty(); ++j)
    scale(active.sizes[basis.order[j]], skeleton.probes.view().columns(j, 1));
  return skeleton;
}

// The bases of one side.
class BasisBuilder {
public:
  BasisBuilder(const BasisRequest &request, const ClusterTree &tree, bool of_columns, Real &spare_entries)
      : request_(request), tree_(tree), of_columns_(of_columns), spare_entries_(spare_entries),
        remaining_(static_cast<Real>(tree.point_count())), skeletonizers_(request.kernel, of_columns, request.effort),
        outlines_(tree.partition()), probed_(tree.partition()), bases_(tree.partition())
  {
    for (const auto &[band, all] : tree.bands()) {
      std::vector<Index> &cells = bands_[band];
      std::ranges::copy_if(all, std::back_inserter(cells), [&](Index t) { return !request.leaves.is_below(tree.cell(t)); });
      for (const Index t : cells) all_shares_ += share_of(tree.cell(t));
      outline_coarsely(cells);
    }
    all_shares_ = std::max(1.0, tree.comm().sum(all_shares_));
  }

  // Finds the active points of a band's cells, which from now on stand for them. Collective.
  void start(Index band)
  {
    band_ = band;
    cells_ = std::move(bands_[band]);
    likely_rank_ = largest_index;
    probed_.fetch(tree_.partition(), right_children(cells_));
    tree_.comm().together([&] {
      const Index first = length(unoutlined_);
      unoutlined_.resize(first + length(cells_));
      parallel_for(length(cells_), [&](Index i) {
        const Index t = cells_[i];
        const Cell &cell = tree_.cell(t);
        if (request_.leaves.holds(cell)) {
          probed_[t] = probed_leaf(tree_.points().slice(tree_.local_range(t)), t);
          return;
        }
        probed_[t] = join(std::exchange(probed_[t + 1], {}), std::exchange(probed_[cell.right], {}));
        unoutlined_[first + i] = {t, probed_[t].points, probed_[t].masses()};
      });
    });
    Index largest = 0;
    std::vector<Real> sums(3);
    for (const Index t : cells_) {
      const Index size = probed_[t].points.size();
      largest = std::max(largest, size);
      for (int power = 0; power < 3; ++power) sums[power] += std::pow(size, power);
    }
    least_entries_ = sums[2];
    tree_.comm().sum_each(sums);
    active_ = {static_cast<Index>(sums[0]), tree_.comm().max(largest), sums[1], sums[2]};
  }

  // Whether whole rows compress in this band; they also pass for cells that are too small to tell. Collective.
  bool is_smooth(BasisBuilder &opposite, const Depths &depths)
  {
    constexpr Real pays = 0.8; // the parents' blocks are then smaller than this band's
    if (active_.largest > large_cell) return false;
    if (2 * active_.largest <= std::min(depths.leaves.size, large_cell)) return true;
    const bool smooth = try_largest(opposite, depths) < pays;
    if (!smooth) tried_.clear();
    return smooth;
  }

  // Collective.
  void finish(BasisBuilder &opposite, const Depths &depths, bool whole_rows)
  {
    const Real saving = opposite.entries_of_point();
    const bool skip = !whole_rows && is_incompressible(opposite, depths);
    std::vector<Index> left;
    std::ranges::copy_if(cells_, std::back_inserter(left), [&](Index t) { return !tried_.contains(t); });
    build(left, opposite, depths, skip);
    tried_.clear();
    parallel_each(cells_, [&](Index t) { probed_[t] = skeleton_of(std::move(probed_[t]), bases_[t]); });
    if (skip) return;
    Index dropped = 0;
    for (const Index t : cells_) dropped += bases_[t].size() - bases_[t].rank();
    const auto all_dropped = static_cast<Real>(tree_.comm().sum(dropped));
    spare_entries_ += all_dropped * saving;
    remaining_ -= all_dropped;
  }

  Index cell_count() const { return active_.cells; }
  Real least_entries() const { return least_entries_; }
  PerCell<Basis> release() { return std::move(bases_); }

private:
  struct Unoutlined {
    Index cell = none;
    Points points;
    std::vector<Real> masses;
  };

  std::vector<Index> right_children(const std::vector<Index> &cells) const
  {
    std::vector<Index> found;
    for (const Index t : cells)
      if (request_.leaves.is_above(tree_.cell(t))) found.push_back(tree_.cell(t).right);
    return found;
  }

  // A leaf by all its points, and a higher cell by some of its children's, which serve from afar.
  void outline_coarsely(const std::vector<Index> &cells)
  {
    outlines_.fetch(tree_.partition(), right_children(cells));
    parallel_each(cells, [&](Index t) {
      const Cell &cell = tree_.cell(t);
      const bool is_leaf = request_.leaves.holds(cell);
      Points points(is_leaf ? tree_.points().slice(tree_.local_range(t)) : outlines_[t + 1].points);
      std::vector<Real> masses = is_leaf ? std::vector<Real>(points.size(), 1.0) : outlines_[t + 1].own_masses();
      if (!is_leaf) {
        points.append(outlines_[cell.right].points);
        std::ranges::copy(outlines_[cell.right].own_masses(), std::back_inserter(masses));
      }
      outlines_[t] = outline_of(points, masses, tree_.format().dim, is_leaf ? points.size() : request_.effort * good_sample, hash(t));
    });
  }

  // By their active points. That costs the square of their number, and so it waits until some basis needs it. Collective.
  void outline_finely()
  {
    constexpr Index longest = 4096; // no sample takes more of one cell
    const std::vector<Unoutlined> cells = std::exchange(unoutlined_, {});
    tree_.comm().together([&] {
      parallel_for(length(cells), [&](Index i) {
        const auto &[t, points, masses] = cells[i];
        if (t != none) outlines_[t] = outline_of(points, masses, tree_.format().dim, longest, hash(t));
      });
    });
    outlines_.drop_ghosts();
  }

  // Brings the cells' sources here, and lets the kernel know of their points. Collective.
  void reach_sources(const std::vector<Index> &cells, const FarField &far_field, BasisBuilder &opposite) const
  {
    if (tree_.comm().size() == 1) return;
    std::set<Index> sources;
    std::vector<Index> items = cells;
    far_field.other.explore(items, [&](Index t, std::vector<Index> &missing) {
      for (const Index s : far_field.sources(tree_.cell(t), missing))
        if (request_.kernel.traits.distributed || !far_field.other.owns(s)) sources.insert(s);
    });
    opposite.outlines_.fetch(opposite.tree_.partition(), {sources.begin(), sources.end()});
    if (!request_.kernel.traits.distributed) return;
    Points own(tree_.points().stride), others(own.stride);
    for (const Index t : cells) own.append(probed_[t].points);
    for (const Index s : sources) others.append(opposite.outlines_[s].points);
    of_columns_ ? request_.kernel.acquire(others, own) : request_.kernel.acquire(own, others);
  }

  // With `skip`, each cell that has a far field gets an identity. Returns how many first samples failed. Collective.
  Index build(const std::vector<Index> &cells, BasisBuilder &opposite, const Depths &depths, bool skip)
  {
    const FarField far_field{opposite.tree_, request_.rule, request_.periods, depths};
    const Loan loan(request_.kernel);
    if (!skip) opposite.outline_finely();
    reach_sources(cells, far_field, opposite);
    std::atomic<Index> failed = 0, sampled = 0;
    tree_.comm().together([&] {
      parallel_each(cells, [&](Index t) {
        std::vector<Index> missing;
        const Cell &cell = tree_.cell(t);
        const PointsView active = probed_[t].points;
        std::vector<Index> sources = far_field.sources(cell, missing);
        std::erase_if(sources, [&](Index s) { return opposite.outlines_[s].points.size() == 0; });
        if (skip || sources.empty() || active.size == 0) {
          bases_[t] = Basis::identity(active.size);
          if (sources.empty()) bases_[t].weights = Matrix(active.size, 0);
          return;
        }
        FarSampler &sampler = samplers_.local();
        sampler.select(cell.bounds, is_steep_ && !depths.has_whole_rows(cell), sources, far_field, opposite.outlines_);
        std::vector<Real> weights = probed_[t].masses();
        for (Real &weight : weights) weight = std::sqrt(weight);
        Skeletonizer &skeletonizer = skeletonizers_.local();
        const ErrorLimits limits = request_.limits.shared(share_of(cell) / all_shares_);
        bases_[t] = skeletonizer.skeletonize({t, active, weights, depths.has_whole_rows(cell), limits, likely_rank_}, sampler);
        probed_[t].sizes = skeletonizer.release_sizes();
        failed += skeletonizer.has_resampled() ? 1 : 0;
        sampled += skeletonizer.sampled_entries();
      });
    });
    spare_entries_ -= static_cast<Real>(tree_.comm().sum(sampled.load()));
    return tree_.comm().sum(failed.load());
  }

  // About as many as the bases of the present band would ask for. A callback fills whole nodes for parts of them.
  Real sampled_entries() const
  {
    constexpr Real columns_a_row = 4;
    const KernelTraits &traits = request_.kernel.traits;
    return static_cast<Real>(traits.built_in ? 1 : traits.components) * columns_a_row * active_.squares;
  }

  // In the blocks, of each active point of the other side: its far field is taken as half of what is left of this one.
  Real entries_of_point() const { return remaining_ / 2; }

  // The part of their active points that the few cells with the most keep. Their bases stay. Collective.
  Real try_largest(BasisBuilder &opposite, const Depths &depths)
  {
    const Comm &comm = tree_.comm();
    std::vector<std::pair<Index, Index>> by_size; // the largest last
    for (const Index t : cells_) by_size.emplace_back(probed_[t].points.size(), t);
    std::ranges::sort(by_size);
    std::vector<Index> chosen;
    const Index trials = std::clamp<Index>(cell_count() / rough_sample, 1, rough_sample);
    for (Index trial = 0; trial < trials; ++trial) {
      const auto [size, t] = by_size.empty() ? std::pair(none, none) : by_size.back();
      const bool is_largest = size == comm.max(size);
      if (t != comm.max(is_largest ? t : none) || t == none) continue;
      chosen.push_back(t);
      by_size.pop_back();
    }
    // If all their first samples fail, the error may lie elsewhere: an analytic kernel has most of it far away.
    if (build(chosen, opposite, depths, false) == trials && trials > 1 && request_.may_be_steep && band_ < depths.smooth_band) {
      is_steep_ = !is_steep_;
      if (2 * build(chosen, opposite, depths, false) > trials) is_steep_ = !is_steep_;
    }
    std::vector<Real> squares(2);
    Index highest = 0;
    for (const Index t : chosen) {
      tried_.insert(t);
      highest = std::max(highest, bases_[t].rank());
      squares[0] += std::pow(bases_[t].rank(), 2);
      squares[1] += std::pow(bases_[t].size(), 2);
    }
    comm.sum_each(squares);
    likely_rank_ = comm.max(highest + highest / 4);
    return squares[1] > 0 ? std::sqrt(squares[0] / squares[1]) : 1;
  }

  // Whether the bases of this band would cost more than they save. Identities are exact, and quick. Large bases must repay their own
  // samples. Those of a callback must at least keep the count of all that it is asked for within that of a dense matrix. Collective.
  bool is_incompressible(BasisBuilder &opposite, const Depths &depths)
  {
    constexpr Index dear = 1500;                          // active points, past which a trial that failed is not repeated
    constexpr Real least_dropped = 0.08, best_case = 0.5; // parts of the active points
    constexpr Real saving = 3;                            // of a block's entry, in samples' entries: it is stored, and read many times
    const KernelTraits &traits = request_.kernel.traits;
    const Index largest = active_.largest;
    if (largest == 0) return true;
    const Real all_entries = std::max(1.0, active_.points * opposite.entries_of_point()), samples = sampled_entries();
    const bool is_alike = 2 * opposite.active_.points >= opposite.remaining_; // else higher bands would have to do this one's work
    // A quick kernel's samples cost their factorization, which grows with the cell.
    const Real price = traits.built_in ? static_cast<Real>(largest) / large_cell : 1;
    Real needed = largest > large_cell && is_alike ? std::max(least_dropped, price * samples / (saving * all_entries)) : least_dropped;
    needed = std::max(needed, (samples - spare_entries_) / all_entries);
    // A product takes all the rows of a node for the price of one, so it gains only by the nodes that lose all of them.
    const Index rows_at_once = traits.multiplies ? traits.components : 1;
    needed *= static_cast<Real>(rows_at_once);
    skipping_ = (skipping_ && largest * rows_at_once > dear) || needed > best_case || 1 - try_largest(opposite, depths) < needed;
    return skipping_;
  }

  const BasisRequest &request_;
  const ClusterTree &tree_;
  bool of_columns_;
  Real &spare_entries_; // of both sides: those of a dense matrix, less the samples so far and the blocks if no more bases were built
  Real remaining_;      // points that no basis has dropped
  PerThread<FarSampler> samplers_;
  PerThread<Skeletonizer> skeletonizers_;
  std::map<Index, std::vector<Index>> bands_;
  Real all_shares_ = 0;
  PerCell<Outline> outlines_;
  std::vector<Unoutlined> unoutlined_; // cells above the leaves, whose outlines are still the coarse ones
  PerCell<Probed> probed_;             // the active points of the present band, and the skeletons of the cells that await their parents
  PerCell<Basis> bases_;
  Index band_ = 0;           // the present one
  std::vector<Index> cells_; // in it
  struct {
    Index cells, largest;
    Real points, squares;
  } active_{};             // counts of those cells and their active points, on all processes
  Real least_entries_ = 0; // in this process's blocks: a cell's children have blocks with each other and with several more of their size
  std::set<Index> tried_;
  Index likely_rank_ = largest_index; // the highest of theirs, and a quarter more
  bool skipping_ = false, is_steep_ = request_.may_be_steep;
};

} // namespace

Compressed::Form build_bases(const BasisRequest &request, Symmetry symmetry, const std::shared_ptr<const ClusterTree> &rows,
                             const std::shared_ptr<const ClusterTree> &cols)
{
  const Timed timed(Phase::bases);
  Real spare_entries = request.spare_entries;
  BasisBuilder of_rows(request, *rows, false, spare_entries);
  const auto of_cols = symmetry == Symmetry::none ? std::make_unique<BasisBuilder>(request, *cols, true, spare_entries) : nullptr;
  std::set<Index, std::greater<>> bands;
  for (const ClusterTree *tree : {rows.get(), cols.get()})
    for (const ClusterTree::Band &band : tree->bands()) bands.insert(band.band);

  Depths depths{request.leaves};
  bool smooth = request.may_be_smooth && !of_cols;
  for (const Index band : bands) {
    of_rows.start(band);
    if (of_cols) of_cols->start(band);
    const Index cells = of_rows.cell_count();
    if (cells + (of_cols ? of_cols->cell_count() : 0) == 0) continue;
    smooth = smooth && of_rows.is_smooth(of_rows, {request.leaves, band});
    if (smooth) depths.smooth_band = band;
    of_rows.finish(of_cols ? *of_cols : of_rows, depths, smooth);
    if (of_cols) of_cols->finish(of_rows, depths, false);
    if (request.after_band) request.after_band(cells, smooth ? 0 : of_rows.least_entries());
  }
  return {symmetry,
          depths,
          std::make_unique<Side>(rows, request.leaves, of_rows.release()),
          of_cols ? std::make_unique<Side>(cols, request.leaves, of_cols->release()) : nullptr,
          {}};
}

} // namespace h2
