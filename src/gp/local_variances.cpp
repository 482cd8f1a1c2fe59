#include "gp/local_variances.hpp"

#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "gp/condensed.hpp"
#include "gp/profile.hpp"
#include "gp/system.hpp"

#include <numeric>
#include <unordered_map>

namespace h2::gp {

namespace {

// Whether the targets are points of the field, or the data themselves, each of which is left out in turn.
enum class Targets { field, left_out };

// What is known of each target, by its id.
struct Estimates {
  std::vector<Real> variances;
  std::vector<Index> region_of;
  std::vector<Bounds> regions; // which hold the data that count
};

Bounds widened(Bounds box, Real margin)
{
  for (Real &limit : box.limits()) limit -= margin;
  return box;
}

// Under a smooth kernel close points also tell derivatives, which a cell of too low a rank loses again at twice that rank.
Index least_rank(const Covariance &covariance)
{
  Real order = 0;
  for (const Term &term : covariance.parameters().terms)
    order = std::max(order, Shape{term.kernel, term.smoothness, covariance.dim()}.order());
  return std::lround(std::clamp(2 + 4 * order, 4.0, 12.0));
}

std::vector<Index> places_among(const Points &sources, PointsView some)
{
  std::unordered_map<Index, Index> place_of;
  for (Index j = 0; j < sources.size(); ++j) place_of[sources.ids[j]] = j;
  std::vector<Index> places(some.size);
  for (Index i = 0; i < some.size; ++i) places[i] = place_of.at(some.ids[i]);
  return places;
}

// The variances of some targets, from the data condensed to one rank.
class Pass {
public:
  Pass(const Covariance &covariance, const CondensedData &data, const Points &targets, Targets kind, const Functionals &functionals,
       const Estimates &last)
      : covariance_(covariance), data_(data), functionals_(functionals), leaves_out_(kind == Targets::left_out),
        tree_(targets, covariance.dim(), 16), regions_(tree_.cells.size(), Bounds(covariance.dim())), variances_(targets.size())
  {
    for (Index c = length(regions_) - 1; c >= 0; --c) {
      PointTree::Cell &cell = tree_.cells[c];
      cell.box = widened(cell.box, functionals.radius);
      for (const Index child : each(cell.children())) regions_[c].include(regions_[child]);
      if (!cell.is_leaf()) continue;
      for (const Index i : each(cell.points)) regions_[c].include(last.regions[last.region_of[tree_.points.ids[i]]]);
    }
    cost_ = choose_tiles(plan_tile(0));
  }

  // It reports a `share` of the whole work, after what is `done`. Collective.
  void solve(const Team &team, Real done, Real share)
  {
    constexpr Real flops_a_round = 4e9;
    const auto round = static_cast<Index>(1 + flops_a_round * static_cast<Real>(tiles_.size()) / (cost_ + flops_a_round));
    limits_.resize(2 * covariance_.dim() * tiles_.size());
    is_exact_.resize(tiles_.size());
    team.share(
        length(tiles_), round, [&](Index k) { solve_tile(k); },
        [&](Index count) { return done + share * share_of(count, length(tiles_)); });
    team.comm.sum_each(variances_);
    team.comm.sum_each(limits_);
    team.comm.sum_each(is_exact_);
  }

  // Puts its estimates in place of the last pass's, and returns the targets of the tiles in which some have not settled. Each
  // region is widened by a `margin`, in diameters.
  Points update(Estimates &estimates, std::span<const Real> added, Real margin) const
  {
    constexpr Real settled = 0.02; // in the variance, so half as much in the deviation
    const Real rounding = 16 * rounding_noise * covariance_.parameters().variance();
    Points unsettled(tree_.points.stride);
    estimates.regions.assign(tiles_.size(), Bounds(covariance_.dim()));
    for (Index k = 0; k < length(tiles_); ++k) {
      const Range range = tree_.cells[tiles_[k].cell].points;
      bool has_settled = true;
      for (const Index i : each(range)) {
        const Index id = tree_.points.ids[i];
        has_settled &= std::abs(variances_[i] - estimates.variances[id]) <= settled * (variances_[i] + added[id]) + rounding;
        estimates.variances[id] = variances_[i];
        estimates.region_of[id] = k;
      }
      std::vector<Real> &limits = estimates.regions[k].limits();
      std::copy_n(limits_.begin() + k * length(limits), limits.size(), limits.begin());
      estimates.regions[k] = widened(estimates.regions[k], margin * estimates.regions[k].diameter());
      if (!has_settled && is_exact_[k] == 0) unsettled.append(tree_.points.view().slice(range));
    }
    return unsettled;
  }

private:
  struct Tile {
    Index cell; // of the targets' tree
    Real cost;  // in flops
  };

  Tile plan_tile(Index c) const
  {
    constexpr Real entry = 80; // flops of a factorization that one entry of the kernel is worth
    Real m = 0;
    for (const Observations *part : data_.view_from(tree_.cells[c].box, regions_[c], leaves_out_))
      m += static_cast<Real>(part->points.size());
    return {c, m * m * (m / 3 + entry) + static_cast<Real>(tree_.cells[c].points.size) * m * (m + entry)};
  }

  // Appends the cheapest tiles that make up `whole`, and returns their cost. A larger tile sees more data one by one, and a smaller
  // one shares its factorization among fewer targets.
  Real choose_tiles(const Tile &whole)
  {
    constexpr Real hopeless = 1.6; // halves that cost this much more see nearly the same data, and so will theirs
    const PointTree::Cell &cell = tree_.cells[whole.cell];
    if (!cell.is_leaf() && whole.cost > 0) {
      const Tile first = plan_tile(cell.first_child), second = plan_tile(cell.first_child + 1);
      if (first.cost + second.cost < hopeless * whole.cost) {
        const std::size_t before = tiles_.size();
        Real cost = choose_tiles(first);
        cost += choose_tiles(second);
        if (cost < whole.cost) return cost;
        tiles_.resize(before);
      }
    }
    tiles_.push_back(whole);
    return whole.cost;
  }

  // The nearest cells come first, so that each one's gain is what it adds to those that screen it.
  void solve_tile(Index k)
  {
    const PointTree::Cell &cell = tree_.cells[tiles_[k].cell];
    std::vector<const Observations *> view = data_.view_from(cell.box, regions_[tiles_[k].cell], leaves_out_);
    std::ranges::stable_sort(view, {}, [&](const Observations *part) { return part->cell->box.gap(cell.box); });
    const Points sources = points_of(view);
    const Scratch L(sources.size(), sources.size());
    covariance_.fill(sources, sources, L);
    add_noise(view, L);
    if (!cholesky(L)) throw_singular();
    const PointsView targets = tree_.points.view().slice(cell.points);
    Real *variances = &variances_[cell.points.first];
    const std::vector<Real> gains = leaves_out_         ? find_left_out_variances(L, places_among(sources, targets), variances)
                                    : functionals_.find ? functionals_.find(sources, L, targets, variances)
                                                        : find_variances(covariance_, sources, L, targets, variances);

    constexpr Real negligible = 3e-3; // of the variances
    Bounds region = cell.box;
    Real left = std::accumulate(gains.begin(), gains.end(), 0.0);
    auto gain = gains.begin();
    for (const Observations *part : view) {
      if (left < negligible) break;
      region.include(part->cell->box);
      for (Index i = 0; i < part->points.size(); ++i) left -= *gain++;
    }
    std::ranges::copy(region.limits(), limits_.begin() + k * length(region.limits()));
    Index whole = 0;
    for (const Observations *part : view) whole += part->is_lossless ? part->cell->points.size : 0;
    is_exact_[k] = whole == data_.size() ? 1 : 0;
  }

  const Covariance &covariance_;
  const CondensedData &data_;
  const Functionals &functionals_;
  bool leaves_out_;
  PointTree tree_;
  std::vector<Bounds> regions_; // of each cell
  std::vector<Tile> tiles_;
  Real cost_ = 0;
  std::vector<Real> variances_; // in the tree's order
  std::vector<Real> limits_;    // of each tile's next region
  std::vector<Index> is_exact_; // of each tile
};

std::vector<Real> settled_variances(const Team &team, const Covariance &covariance, const Points &data, std::span<const Real> noise,
                                    const Points &targets, Targets kind, std::span<const Real> added, const Functionals &functionals = {})
{
  const Index first_rank = least_rank(covariance);
  Estimates estimates{std::vector<Real>(targets.size(), infinity), std::vector<Index>(targets.size()), {Bounds(covariance.dim())}};
  std::ranges::fill(estimates.regions[0].limits(), -infinity);
  Points unsettled = targets;
  for (Index rank = first_rank; unsettled.size() > 0; rank *= 2) {
    const PointTree tree(data, covariance.dim(), std::min<Index>(rank, 24));
    const CondensedData condensed(team, covariance, tree, noise, rank);
    Pass pass(covariance, condensed, unsettled, kind, functionals, estimates);
    pass.solve(team, 1 - share_of(first_rank, rank), share_of(first_rank, 2 * rank));
    // A tile that has failed to settle may also have misjudged which data count.
    unsettled = pass.update(estimates, added, rank == first_rank ? 0.1 : 0.4);
  }
  release_scratch();
  return estimates.variances;
}

} // namespace

std::vector<Real> find_variances(const Covariance &covariance, PointsView sources, ConstView L, PointsView targets, Real *variances)
{
  const Pieces pieces{targets.size, 256};
  const Real prior = covariance.parameters().variance();
  std::vector<Real> gains(sources.size), inverses(pieces.size);
  std::fill_n(variances, targets.size, prior);
  for (Index piece = 0; piece < pieces.count(); ++piece) {
    const Scratch X(pieces[piece].size, sources.size);
    covariance.fill(targets.slice(pieces[piece]), sources, X);
    solve_lower_from_right(L, Op::transpose, X);
    Real *part = variances + pieces[piece].first;
    for (Index j = 0; j < X.cols; ++j)
      for (Index i = 0; i < X.rows; ++i) part[i] -= squared(X(i, j));
    for (Index i = 0; i < X.rows; ++i) inverses[i] = 1 / std::max(part[i], rounding_noise * prior);
    for (Index j = 0; j < X.cols; ++j)
      for (Index i = 0; i < X.rows; ++i) gains[j] = std::max(gains[j], squared(X(i, j)) * inverses[i]);
  }
  return gains;
}

std::vector<Real> find_left_out_variances(ConstView L, std::span<const Index> places, Real *variances)
{
  const Scratch X(length(places), L.rows);
  set_zero(X);
  for (Index i = 0; i < X.rows; ++i) X(i, places[i]) = 1;
  solve_lower_from_right(L, Op::transpose, X);
  std::vector<Real> gains(X.cols), precisions(X.rows);
  for (Index j = 0; j < X.cols; ++j)
    for (Index i = 0; i < X.rows; ++i) precisions[i] += squared(X(i, j));
  for (Index i = 0; i < X.rows; ++i) variances[i] = 1 / precisions[i];
  for (Index j = 0; j < X.cols; ++j)
    for (Index i = 0; i < X.rows; ++i) gains[j] = std::max(gains[j], squared(X(i, j)) * variances[i]);
  return gains;
}

std::vector<Real> local_variances(const Team &team, const Covariance &covariance, const Points &data, std::span<const Real> noise,
                                  const Points &targets, std::span<const Real> added, const Functionals &functionals)
{
  return settled_variances(team, covariance, data, noise, targets, Targets::field, added, functionals);
}

std::vector<Real> local_left_out_variances(const Team &team, const Covariance &covariance, const Points &data, std::span<const Real> noise)
{
  return settled_variances(team, covariance, data, noise, data, Targets::left_out, std::vector<Real>(data.size()));
}

} // namespace h2::gp
