#include "factor/points/filling.hpp"

#include "core/random.hpp"
#include "factor/points/neighbor_rule.hpp"
#include "sys/phases.hpp"

#include <numeric>

namespace h2 {

namespace {

struct BandOutcome {
  Real log_variance; // the mean; not finite if a problem is not definite
  Real crowd;        // the largest
};

// Gives the terms to receive(i, term), if there is that, on any thread. Collective.
BandOutcome solve_band(PointOrder &order, const Kernel &kernel, const PointOrder::Band &band, Index size,
                       const std::function<void(Index, const PointTerm &)> &receive)
{
  const ClusterTree &tree = order.tree();
  std::vector<Real> log_variances(band.cells.size()), crowds(band.cells.size());
  order.solve(kernel, band, size, [&](Index i, const PointTerm &term) {
    if (receive) receive(i, term);
    const PointBox &box = order.box(band.cells[i]);
    Real noise = 0; // the nugget's mean share of the variances
    for (Index j = 0; j < box.eliminated(); ++j) {
      log_variances[i] -= std::log(term.precisions[j]);
      noise += box.nugget(box.kept + j) * term.precisions[j] / static_cast<Real>(box.eliminated());
    }
    const Real represented = static_cast<Real>(tree.cell(band.cells[i]).positions.size) / static_cast<Real>(box.points.size());
    crowds[i] = noise > 1 - noise ? noise * represented : 0;
  });
  std::vector<Real> sums{std::accumulate(log_variances.begin(), log_variances.end(), 0.0), 0};
  for (const Index t : band.cells) sums[1] += static_cast<Real>(order.box(t).eliminated());
  tree.comm().sum_each(sums);
  return {sums[0] / sums[1], tree.comm().max(crowds.empty() ? 0 : std::ranges::max(crowds))};
}

// By the cells' numbers, and so the same on any processes. Collective.
PointOrder::Band sample_of(const Comm &comm, PointOrder::Band band)
{
  constexpr Index sampled_cells = 10; // whose hundred points give a band's gains to about a third
  const Index stride = comm.sum(length(band.cells)) / sampled_cells + 1;
  std::erase_if(band.cells, [&](Index t) { return random_below(stride, hash(t)) > 0; });
  return band;
}

// A few cells of each band try ever more neighbours, until they have tried as many as the rule then chooses. Collective.
std::optional<Neighborhood> try_sizes(PointOrder &order, const Kernel &kernel, Real product_flops)
{
  const Timed timed(Phase::coarsening);
  const Comm &comm = order.tree().comm();
  std::vector<PointOrder::Band> sample;
  std::vector<BandTrial> trials;
  for (const PointOrder::Band &band : order.bands())
    if (PointOrder::Band few = sample_of(comm, band); !comm.all(few.cells.empty())) {
      trials.push_back({static_cast<Real>(band.eliminated)});
      sample.push_back(std::move(few));
    }
  if (trials.empty()) return {};
  Neighborhood chosen{};
  Real crowd = 0;
  for (const Index size : trial_sizes) {
    for (Index b = 0; b < length(sample); ++b) {
      const BandOutcome outcome = solve_band(order, kernel, sample[b], size, nullptr);
      if (!std::isfinite(outcome.log_variance)) return {};
      trials[b].log_variances.push_back(outcome.log_variance);
      crowd = std::max(crowd, outcome.crowd);
    }
    if (size < trial_sizes[2]) continue;
    chosen = choose_size(trials, crowd, product_flops);
    if (chosen.size <= size) break;
  }
  return chosen.serves(crowd) ? std::optional(chosen) : std::nullopt;
}

} // namespace

// The coarse bands soon show a large crowd that the sample has missed.
FilledByPoints fill_by_points(PointOrder &order, const Kernel &kernel, Real scale, Real product_flops)
{
  constexpr Real leeway = 5; // the rule sees a sample's largest crowd, and all cells have a larger one
  const std::optional<Neighborhood> choice = try_sizes(order, kernel, product_flops);
  if (!choice) return {};
  const Timed timed(Phase::smoothers);
  std::vector<PointFactor::Shape> shapes;
  for (const PointOrder::Band &band : order.bands())
    for (const Index t : band.cells) shapes.push_back({choice->size, order.box(t).eliminated()});
  std::unique_ptr<PointFactor> factor;
  order.tree().comm().together([&] { factor = std::make_unique<PointFactor>(order.tree(), shapes, scale, order.has_tail()); });
  for (Index first = 0; const PointOrder::Band &band : order.bands()) {
    const BandOutcome outcome =
        solve_band(order, kernel, band, choice->size, [&](Index i, const PointTerm &term) { factor->set(first + i, term); });
    if (!std::isfinite(outcome.log_variance) || !choice->serves(outcome.crowd / leeway)) return {};
    first += length(band.cells);
  }
  factor->finish();
  return {std::move(factor), choice->size};
}

} // namespace h2
