#include "mat/far_sampler.hpp"

#include "core/random.hpp"

#include <array>
#include <numeric>

namespace h2 {

namespace {

constexpr Index front_size = 16;

Index nearest_in_front(PointsView pool, const Bounds &bounds)
{
  Real squares[front_size] = {};
  const Index count = std::min(front_size, pool.size);
  for (Index k = 0; k < bounds.dim(); ++k) {
    const Real centre = bounds.low(k) + bounds.side(k) / 2;
    for (Index i = 0; i < count; ++i) squares[i] += (pool[i][k] - centre) * (pool[i][k] - centre);
  }
  return std::min_element(squares, squares + count) - squares;
}

} // namespace

Index spread_front(PointsView points, Index dim, std::vector<Index> &order)
{

  const Index n = length(order);
  std::vector<Real> coordinates(n * dim), nearest(n, infinity), square(n);
  for (Index i = 0; i < n; ++i)
    for (Index k = 0; k < dim; ++k) coordinates[i + k * n] = points[order[i]][k];
  std::vector<Index> front;
  std::vector<Real> gaps; // squared, of each point from those before it
  for (Index chosen = 0; length(front) < std::min(front_size, n);) {
    front.push_back(order[chosen]), gaps.push_back(nearest[chosen]), order[chosen] = -1;
    std::fill(square.begin(), square.end(), 0.0);
    for (Index k = 0; k < dim; ++k) {
      const Real *x = coordinates.data() + k * n, centre = x[chosen];
      for (Index i = 0; i < n; ++i) square[i] += (x[i] - centre) * (x[i] - centre);
    }
    for (Index i = 0; i < n; ++i) nearest[i] = std::min(nearest[i], square[i]);
    nearest[chosen] = -1;
    chosen = std::max_element(nearest.begin(), nearest.end()) - nearest.begin();
  }
  std::erase(order, -1);
  order.insert(order.begin(), front.begin(), front.end());
  // Among even points in a plane the squared gaps fall like 1 / k. A stray's stands far above that, as seen from the middle.
  const Index middle = length(front) / 2 + length(front) / 4;
  for (Index k = middle - 1; k > 0; --k)
    if (gaps[k] * static_cast<Real>(k) > 3 * gaps[middle] * static_cast<Real>(middle)) return k + 1;
  return 0;
}

FarSampler::FarSampler(const Side &own, const ClusterTree &other, Index pool)
    : own_(own), other_(other), pools_(own.leaf_depth() + 1), ghosts_(other.format().stride())
{
  const Partition &partition = other.partition();
  for (int depth = own.leaf_depth(); depth >= 0; --depth) {
    pools_[depth] = PerBox<Sample>(partition, depth);
    // A large box needs a large pool to resolve its fringe, which is all that a narrow kernel sees of it.
    const auto limit = static_cast<Index>(static_cast<Real>(pool) * std::min(16.0, std::pow(1.6, own.leaf_depth() - depth)));
    for (const Index box : each(partition.owned(depth))) pools_[depth][box] = pool_of(depth, box, limit);
    std::vector<Index> wanted = depth > 0 ? partition.descendants(depth - 1, depth) : std::vector<Index>();
    const std::vector<Index> &far = own.pairs().far[depth].members();
    if (depth < own.leaf_depth()) wanted.insert(wanted.end(), far.begin(), far.end());
    for (const Index box : pools_[depth].fetch(std::move(wanted))) ghosts_.append(pools_[depth][box].points);
  }
}

Sample FarSampler::pool_of(int depth, Index box, Index limit) const
{
  Points merged(other_.format().stride());
  PointsView candidates;
  std::vector<Index> order;
  if (depth == own_.leaf_depth()) { // shuffled, so that unknowns that share a point all get their turn
    candidates = other_.points().slice(other_.local_range(depth, box));
    order.resize(candidates.size);
    std::iota(order.begin(), order.end(), 0);
    const std::uint64_t seed = hash(box);
    for (Index i = 1; i < length(order); ++i) std::swap(order[i], order[random_below(i + 1, scramble(seed + i))]);
  } else { // the children's pools in turn
    const Points &left = pools_[depth + 1][2 * box].points, &right = pools_[depth + 1][2 * box + 1].points;
    merged.reserve(left.size() + right.size());
    merged.append(left), merged.append(right);
    candidates = merged;
    for (Index i = 0; i < std::max(left.size(), right.size()) && length(order) < limit; ++i) {
      if (i < left.size()) order.push_back(i);
      if (i < right.size()) order.push_back(left.size() + i);
    }
  }
  constexpr Index contenders = 96; // the children's own fronts are among them
  std::vector<Index> head(order.begin(), depth == own_.leaf_depth() ? order.end() : order.begin() + std::min(contenders, length(order)));
  const Index strays = spread_front(candidates, other_.format().dim, head);
  std::copy(head.begin(), head.end(), order.begin());

  Points pool(candidates.stride);
  pool.reserve(length(order));
  for (const Index i : order) pool.append(candidates, i);
  return {std::move(pool), {}, strays};
}

// Boxes of one depth hold equal numbers of points, so their sizes show how the density varies.
bool FarSampler::is_uneven(int depth, Index box) const
{
  constexpr Real contrast = 3;
  Real least = infinity, most = 0;
  for (const BoxLists *lists : {&own_.pairs().near[depth], &own_.pairs().far[depth]})
    for (const Index s : (*lists)[box]) {
      const Real diameter = other_.bounds(depth, s).diameter();
      least = std::min(least, diameter), most = std::max(most, diameter);
    }
  return most > contrast * least;
}

void FarSampler::select(int depth, Index box, bool whole_row, const PerBox<Sample> &active)
{
  const Bounds &bounds = own_.tree().bounds(depth, box);
  selected_ = &bounds, sources_.clear();
  if (bounds.empty()) return;
  const Real diameter = bounds.diameter();

  const bool uneven = is_uneven(depth, box);
  Real all_closeness = 0, all_count = 0;
  const auto include = [&](int d, Index s) {
    const Real gap = bounds.gap(other_.bounds(d, s)), extent = other_.bounds(d, s).diameter();
    // Among uneven points a single one can carry a box's error, so the boxes that loom large are not left to chance.
    const bool in_full = uneven && depth - d <= 1 && 4 * extent > gap;
    // Where the points thin out, boxes are larger, and the first far ones lie farther off though nothing shields them.
    const Real scale = std::max(diameter, std::ldexp(extent, d - depth));
    const Real closeness = scale > 0 ? std::max(scale / (scale + gap), 1e-30) : 1;
    const Sample &pool = d == depth ? active[s] : std::as_const(pools_[d])[s];
    if (pool.points.size() == 0) return;
    sources_.push_back({pool.points, d == depth ? pool.weights.data() : nullptr, pool.strays, depth - d,
                        static_cast<Real>(other_.size(d, s)), closeness * closeness * closeness * closeness, in_full});
    all_closeness += sources_.back().share, all_count += sources_.back().count;
  };
  if (whole_row)
    for (const Index s : own_.pairs().near[depth][box])
      if (s != box) include(depth, s);
  for (int d = depth; d >= 0; --d)
    for (const Index s : own_.pairs().far[d][box >> (depth - d)]) include(d, s);

  // A part of the sample goes by count alone, for kernels whose structure lies far away.
  constexpr Real by_count = 0.15;
  for (Source &source : sources_) source.share = (1 - by_count) * source.share / all_closeness + by_count * source.count / all_count;
}

void FarSampler::Source::take(std::span<const Index> members, Index of, std::vector<Pick> &picks) const
{
  if (members.empty()) return;
  const Real each = weights != nullptr ? 1 : count / static_cast<Real>(pool.size);
  const Real weight = std::sqrt(each * static_cast<Real>(of) / static_cast<Real>(members.size()));
  for (const Index i : members) picks.push_back({pool[i], pool.ids[i], weights != nullptr ? weight * weights[i] : weight});
}

// The error of a basis falls steeply with distance, so nearly all of it lies in a box's few nearest points. The pool is
// cut by distance into strata that shrink geometrically towards them, and each gives the same number of points.
void FarSampler::draw_by_distance(const Source &source, Index count)
{
  constexpr Index most_strata = 5;
  const Index size = source.pool.size;
  bins_.sort(source.pool, *selected_);

  const Index strata = std::clamp<Index>(count / 3, 2, most_strata), fitted = (count + strata - 1) / strata, checked = (2 * fitted + 2) / 3;
  const Real innermost = std::min(1.0, 1.5 * static_cast<Real>(fitted) / static_cast<Real>(size));
  const Real shrink = strata == 2 ? innermost : std::pow(innermost, 1.0 / static_cast<Real>(strata - 1));
  std::array<Index, most_strata + 1> first_bin{};
  std::array<Index, most_strata> sizes{};
  first_bin.fill(DistanceBins::count), first_bin[0] = 0;
  Real boundary = shrink * static_cast<Real>(size);
  for (Index bin = 0, stratum = 0, left = size; left > 0; left -= bins_.size(bin++)) {
    for (; stratum + 1 < strata && static_cast<Real>(2 * left - bins_.size(bin)) <= 2 * boundary; boundary *= shrink)
      first_bin[++stratum] = bin;
    if (stratum + 1 == strata) {
      sizes[stratum] = left;
      break;
    }
    sizes[stratum] += bins_.size(bin);
  }

  // Within a stratum the pool's own order spreads the points.
  for (Index stratum = strata - 1, spare = 0; stratum >= 0; --stratum) {
    const Index of = sizes[stratum], in_fit = std::min(of, fitted + spare), in_check = std::min(of, checked);
    bins_.first_members(first_bin[stratum], first_bin[stratum + 1], std::min(of, in_fit + in_check), members_);
    source.take(std::span(members_).first(in_fit), of, fitting_), source.take(std::span(members_).last(in_check), of, checking_);
    spare += fitted - in_fit;
  }
}

void FarSampler::draw_from(Source source, Index wanted)
{
  // A large box far up the tree has only a small share, for which a prefix of its pool is fine enough.
  constexpr Index per_wanted = 32, least_prefix = 96;
  if (source.height >= 2) source.pool.size = std::min(source.pool.size, std::max(least_prefix, per_wanted * wanted));
  const Index size = source.pool.size;
  while (length(counting_) < size) counting_.push_back(length(counting_));
  const auto take = [&](Range range, std::vector<Pick> &picks) {
    source.take(std::span(counting_).subspan(range.first, range.size), size, picks);
  };
  if (source.in_full || (wanted >= size && (source.weights != nullptr || static_cast<Real>(size) == source.count)))
    return take({0, size}, common_);
  source.take(std::span(counting_).first(source.strays), source.strays, common_);
  if (wanted >= 4 || 2 * wanted > size) draw_by_distance(source, std::min(wanted, size));
  else {
    // A narrow kernel sees only the nearest corner of a box.
    const Index nearest = nearest_in_front(source.pool, *selected_);
    take({0, wanted}, fitting_), take({wanted, (wanted + 1) / 2}, checking_);
    source.take({&nearest, 1}, 1, nearest >= wanted ? common_ : checking_);
  }
}

void FarSampler::collect(const std::vector<Pick> &picks, Sample &sample) const
{
  const Index stride = sample.points.stride = ghosts_.stride;
  sample.points.records.resize(picks.size() * stride), sample.points.ids.resize(picks.size()), sample.weights.resize(picks.size());
  for (Index i = 0; const Pick &pick : picks) {
    for (Index k = 0; k < stride; ++k) sample.points.records[i * stride + k] = pick.record[k];
    sample.points.ids[i] = pick.id, sample.weights[i++] = pick.weight;
  }
}

void FarSampler::draw(Index count, Draw &drawn)
{
  common_.clear(), fitting_.clear(), checking_.clear();
  const Index least = std::max<Index>(1, count / (2 * length(sources_) + 1));
  for (const Source &source : sources_) draw_from(source, std::max<Index>(least, std::lround(source.share * static_cast<Real>(count))));
  collect(common_, drawn.common), collect(fitting_, drawn.fitting), collect(checking_, drawn.checking);
}

} // namespace h2
