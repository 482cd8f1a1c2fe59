#include "mat/compress/shared_bases.hpp"

#include "core/cross.hpp"
#include "mat/compress/nested_bases.hpp"
#include "mat/compress/shared_skeleton.hpp"
#include "sys/phases.hpp"
#include "tree/splitting.hpp"

namespace h2 {

namespace {

// The sums to which add(cell, sums) adds, over all cells. Collective.
template <class Add>
std::vector<Real> sums_over_cells(const ClusterTree &tree, Index width, Add &&add)
{
  constexpr Index grain = 4096;
  std::vector<Real> sums = sums_of_runs(tree.owned().size, grain, width, [&](Range run, std::vector<Real> &own) {
    for (const Index i : each(run)) add(tree.cell(tree.owned().first + i), own);
  });
  tree.comm().sum_each(sums);
  return sums;
}

// How often the points halve when their box does, in the small cells: 1 in a volume, and 2/3 on a surface in space. Collective.
Real filling(const ClusterTree &tree)
{
  constexpr Index most = 256, longest_step = 8; // points in a small cell; and halvings, so that a few lone points do not decide
  const std::vector<Real> sums = sums_over_cells(tree, 2, [&](const Cell &cell, std::vector<Real> &own) {
    if (cell.parent_size <= tip_size || cell.parent_size > most) return;
    const auto size = static_cast<Real>(cell.positions.size);
    own[0] += size * std::log2(static_cast<Real>(cell.parent_size) / size);
    own[1] += size * static_cast<Real>(std::min(cell.band - cell.parent_band, longest_step));
  });
  return sums[1] > 0 ? sums[0] / sums[1] : 0;
}

// What the cells of each band hold, down to some leaves, in both trees.
struct Census {
  enum Field { parents, leaves, leaf_points, shares, pairs };
  Index bands;
  std::vector<Real> sums;

  Index place_of(Index band, Index field) const { return band * (pairs + bands) + field; }
  Real operator()(Index band, Index field) const { return sums[place_of(band, field)]; }
  bool is_too_deep() const { return (*this)(bands, parents) > 0; } // some cell above the leaves lies past these bands

  Census(const SharingRequest &request, Index band_count, Cut cut) : bands(band_count), sums(count(request.rows, request.cols, cut))
  {
    if (&request.rows != &request.cols) std::ranges::transform(count(request.cols, request.rows, cut), sums, sums.begin(), std::plus<>());
  }

  // The other tree's points are taken to lie as this one's do.
  std::vector<Real> count(const ClusterTree &tree, const ClusterTree &other, Cut cut) const
  {
    const Real ratio = static_cast<Real>(other.point_count()) / static_cast<Real>(tree.point_count());
    return sums_over_cells(tree, place_of(bands, parents) + 1, [&](const Cell &cell, std::vector<Real> &own) {
      if (cut.is_above(cell)) own[place_of(std::min(cell.band, bands), parents)] += 1;
      if (cut.is_below(cell) || cell.band >= bands) return;
      const auto size = static_cast<Real>(cell.positions.size);
      if (!cut.is_above(cell)) own[place_of(cell.band, leaves)] += 1, own[place_of(cell.band, leaf_points)] += size;
      own[place_of(cell.band, shares)] += share_of(cell);
      const Cell *around = &cell;
      Real density = ratio;
      for (Index j = 0; j <= cell.band; ++j, density /= 2) {
        if (around->parent_band == cell.band - j) around = &tree.cell(around->parent);
        own[place_of(cell.band, pairs + j)] += size * static_cast<Real>(around->positions.size) * density;
      }
    });
  }

  Index band_of_most_leaves() const
  {
    Index best = 0;
    for (Index band = 0; band < bands; ++band) best = (*this)(band, leaf_points) > (*this)(best, leaf_points) ? band : best;
    return best;
  }

  // Finest first. A few leaves are not worth a skeleton.
  std::vector<Index> wanted_bands() const
  {
    std::vector<Index> wanted;
    for (Index band = bands - 1; band >= 0; --band)
      if ((*this)(band, parents) > 0 || (*this)(band, leaves) >= 16) wanted.push_back(band);
    return wanted;
  }
};

// One process finds each skeleton, so that all have the same whatever their processors.
class Planner {
public:
  explicit Planner(const SharingRequest &request)
      : request_(request), comm_(request.rows.comm()), domain_(domain_of(request.rows, request.cols)), lattice_(domain_)
  {
    constexpr Real finest = 4096;                      // quanta in a side
    constexpr Index points_for_rank = 12, most = 2000; // past which the blocks are nearly the whole matrix, or take a minute
    while (lattice_.side(bands_, 0) > finest * lattice_.quantum()) ++bands_;
    highest_rank_ = std::min(most, std::min(request.rows.point_count(), request.cols.point_count()) / points_for_rank);
  }

  std::optional<SharedBases> plan()
  {
    Depths depths{request_.leaves};
    std::optional<Census> census(std::in_place, request_, bands_, depths.leaves);
    if (census->is_too_deep() || census->wanted_bands().empty()) return {};
    const Index typical = census->band_of_most_leaves();
    std::vector<SharedSkeleton> skeletons;
    on_first_process(skeletons, [&] { skeletons = whole_rows(*census); });
    if (skeletons.empty() || skeletons.back().band > typical) {
      on_first_process(expected_rank_, [&] {
        const std::optional<SharedSkeleton> trial = find(*census, typical, false, 0, highest_paying_rank());
        expected_rank_ = trial ? trial->rank() : none;
      });
      if (expected_rank_ == none) return {};
      if (request_.may_move_leaves) depths.leaves.size = leaf_size_for(expected_rank_);
      census.emplace(request_, bands_, depths.leaves);
      if (census->is_too_deep()) return {};
      on_first_process(skeletons, [&] { skeletons = whole_rows(*census); });
    } else expected_rank_ = skeletons.back().rank();
    if (!skeletons.empty()) depths.smooth_band = skeletons.back().band;

    std::vector<Index> bands = census->wanted_bands();
    std::erase_if(bands, [&](Index band) { return band >= depths.smooth_band; });
    const Index count = length(skeletons) + length(bands);
    std::ranges::move(find_each(*census, bands), std::back_inserter(skeletons));
    if (length(skeletons) < count) return {};
    std::ranges::sort(skeletons, {}, &SharedSkeleton::band);
    return SharedBases{std::make_shared<const Sharing>(request_.kernel, lattice_, depths.leaves, std::move(skeletons)), depths};
  }

private:
  // In a volume the skeletons take seconds, which a small matrix does not repay.
  Index highest_paying_rank() const
  {
    constexpr Index points_for_rank = 48;
    return lattice_.dim() < 3 ? highest_rank_ : std::min(highest_rank_, request_.rows.point_count() / points_for_rank);
  }

  // Halving a leaf saves half its near blocks, and costs the repeated blocks of two more cells.
  static Index leaf_size_for(Index rank)
  {
    constexpr Real points_for_rank = 0.8;
    return std::max(2 * tip_size, static_cast<Index>(points_for_rank * static_cast<Real>(rank)));
  }

  template <class Value, class Work>
  void on_first_process(Value &value, Work &&work) const
  {
    comm_.together([&] { comm_.mpi_rank() == 0 ? work() : void(); });
    if (comm_.size() == 1) return;
    Bytes bytes;
    if (comm_.mpi_rank() == 0) Packer(bytes).operator()(value);
    comm_.broadcast(bytes);
    if (comm_.mpi_rank() != 0) Unpacker(bytes).operator()(value);
  }

  // The bands are dealt out to the processes, and then to their threads, or in turn to all of them. Those whose rank is too high are left
  // out. Collective.
  std::vector<SharedSkeleton> find_each(const Census &census, const std::vector<Index> &bands) const
  {
    std::vector<SharedSkeleton> skeletons;
    Mail outgoing;
    comm_.together([&] {
      std::vector<std::optional<SharedSkeleton>> found(bands.size());
      const auto find_own = [&](Index i) {
        if (i % comm_.size() == comm_.mpi_rank()) found[i] = find(census, bands[i], false, expected_rank_, highest_rank_);
      };
      constexpr Index high_rank = 4 * Cross::panel; // whose few bands leave most threads idle, and whose panels occupy them all
      parallel_for(length(bands), find_own, expected_rank_ > high_rank ? length(bands) : 1);
      for (std::optional<SharedSkeleton> &skeleton : found)
        if (skeleton && comm_.mpi_rank() == 0) skeletons.push_back(std::move(*skeleton));
        else if (skeleton) Packer(outgoing[0]).operator()(*skeleton);
    });
    const Mail incoming = comm_.deliver(std::move(outgoing));
    on_first_process(skeletons, [&] {
      for (const auto &[sender, bytes] : incoming)
        for (Unpacker in(bytes); !in.done();) in(skeletons.emplace_back());
    });
    return skeletons;
  }

  std::optional<SharedSkeleton> find(const Census &census, Index band, bool whole_rows, Index expected_rank, Index highest_rank) const
  {
    Real all_shares = 0;
    for (Index b = 0; b < bands_; ++b) all_shares += census(b, Census::shares);
    const Real margin = lattice_.dim() < 3 ? 1 : 0.3; // in a volume, the bases below magnify the error at their skeletons
    const Real sides = &request_.rows == &request_.cols ? 1 : 2;
    constexpr Real radians_in_box = 16; // about twice the order of the interpolation, whose error oscillates across a box
    const Real magnification = request_.kernel->magnification(lattice_.side(band, 0) / radians_in_box);
    const Real allowed_error =
        request_.allowed_error * std::sqrt(sides * census(band, Census::shares) / all_shares) * margin / magnification;
    std::vector<Real> pairs(band + 1);
    for (Index j = 0; j <= band; ++j) pairs[j] = census(band, Census::pairs + j);
    return find_shared_skeleton({*request_.kernel, lattice_, domain_, request_.reach, band, whole_rows, std::move(pairs), allowed_error,
                                 expected_rank, highest_rank});
  }

  // From the finest band up, while they are much smaller than their children's together, or than their points.
  std::vector<SharedSkeleton> whole_rows(const Census &census) const
  {
    constexpr Index dear = 200;
    constexpr Real pays = 0.8;
    std::vector<SharedSkeleton> skeletons;
    if (!request_.may_be_smooth || request_.kernel->traits.differentiated || !is_continuous()) return skeletons;
    Index limit = request_.leaves.size / 2;
    for (const Index band : census.wanted_bands()) {
      if (is_open(band, lattice_.dim()) && !skeletons.empty()) break;
      std::optional<SharedSkeleton> skeleton =
          find(census, band, true, skeletons.empty() ? limit : skeletons.back().rank(), std::min(limit, highest_rank_));
      if (!skeleton) break;
      limit =
          std::clamp(static_cast<Index>(2 * pays * static_cast<Real>(skeleton->rank())), request_.leaves.size / 2, std::max(dear, limit));
      skeletons.push_back(std::move(*skeleton));
    }
    return skeletons;
  }

  // No proxy meets a point, so none would show a jump at the distance 0.
  bool is_continuous() const
  {
    Points two(lattice_.dim());
    two.ids = {none, none};
    two.records.resize(2 * two.stride);
    two.records[0] = lattice_.quantum();
    Matrix entries(2, 2);
    request_.kernel->fill(two, two, entries);
    return std::abs(entries(0, 0) - entries(0, 1)) * std::sqrt(request_.rows.point_count()) <= request_.allowed_error;
  }

  const SharingRequest &request_;
  const Comm &comm_;
  Bounds domain_;
  Lattice lattice_;
  Index bands_ = 0, highest_rank_, expected_rank_ = 0;
};

} // namespace

std::optional<SharedBases> share_bases(const SharingRequest &request)
{
  constexpr Real well_filled = 0.8;
  const Timed timed(Phase::bases);
  if (std::min(filling(request.rows), filling(request.cols)) < well_filled) return {};
  // Proxies would meet far larger entries than two sets that lie apart do.
  if (request.rows.cell(0).bounds.gap(request.cols.cell(0).bounds) > 0) return {};
  return Planner(request).plan();
}

} // namespace h2
