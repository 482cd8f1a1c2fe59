#include "pc/neighbor_choice.hpp"

#include "core/random.hpp"
#include "pc/local_problem.hpp"
#include "pc/neighbors.hpp"

#include <array>

namespace h2 {

namespace {

constexpr std::array<Index, 3> counts = {8, 13, most_usual_neighbors};

std::vector<Index> first_of(std::span<const Index> nearest, Index count)
{
  std::vector<Index> boxes(nearest.begin(), nearest.begin() + std::min(count, length(nearest)));
  std::sort(boxes.begin(), boxes.end());
  return boxes;
}

// Tries the counts on a few boxes. What more neighbours take off a box's log-determinant is what its term loses without
// them, as a Kullback-Leibler divergence; the smallest count whose loss is tolerable wins.
Index count_by_trial(const Levels &levels, const Splitting &splitting, const BoxLists &nearest)
{
  constexpr Real tolerable = 4e-3; // for each unknown; at this loss CG takes about a dozen iterations
  const Index boxes = box_count(levels.depth()), trials = std::min(boxes, std::clamp<Index>(boxes / 64, 4, 12));
  const Comm &comm = levels.tree()->comm();
  LocalProblems problems(levels, splitting);
  const auto log_determinants = [&](Index count) { // for each unknown of each tried box that has a local problem
    std::vector<Real> values(2 * trials);
    comm.together([&] {
      for (Index trial = 0; trial < trials; ++trial) {
        const Index box = boxes / trials * trial + random_below(boxes / trials, hash(boxes, trial));
        if (!splitting.U->owned().contains(box) || !splitting.needs_neighbors(box)) continue;
        values[trial] = problems.invert(problems.members(box, first_of(nearest[box], count))).log_determinant;
        values[trials + trial] = static_cast<Real>(length(splitting.rest[box]));
      }
    });
    comm.sum_each(values);
    return values;
  };
  std::vector<Real> fewer = log_determinants(counts[0]);
  for (Index step = 0; step + 1 < length(counts); ++step) {
    const std::vector<Real> more = log_determinants(counts[step + 1]);
    Real loss = 0, unknowns = 0;
    for (Index trial = 0; trial < trials; ++trial) loss += std::abs(fewer[trial] - more[trial]), unknowns += more[trials + trial];
    if (loss <= tolerable * unknowns) return counts[step];
    fewer = more;
  }
  return counts.back();
}

// A box that sprawls, such as one with a few points on a distant face, has neighbours around each of its parts, and is a
// neighbour of boxes far from its centre.
void add_for_sprawl(const Levels &levels, const ClusterTree &tree, Index t, std::span<const Index> nearest, std::vector<Index> &chosen)
{
  constexpr Index most = 32, per_point = 3;
  constexpr Real sprawl = 1.6; // a ratio of diameters
  const auto bounds = [&](Index box) -> const Bounds & { return tree.bounds(levels.depth(), box); };
  const auto add = [&](Index box) {
    const auto place = std::lower_bound(chosen.begin(), chosen.end(), box);
    if (length(chosen) < most && (place == chosen.end() || *place != box)) chosen.insert(place, box);
  };
  const Real diameter = bounds(t).diameter();
  Index smaller = 0;
  for (const Index s : nearest) {
    const Real other = bounds(s).diameter();
    if (other > sprawl * diameter && bounds(t).gap(bounds(s)) <= 0.1 * diameter) add(s);
    smaller += sprawl * other < diameter ? 1 : 0;
  }
  if (2 * smaller <= length(nearest) || length(nearest) <= per_point) return;

  const PointsView points = levels.points(t);
  std::vector<std::pair<Real, Index>> distances(nearest.size());
  Bounds point(bounds(t).dim());
  for (Index i = 0; i < points.size; ++i) {
    std::fill(point.limits().begin(), point.limits().end(), infinity);
    point.include(points[i]);
    std::transform(nearest.begin(), nearest.end(), distances.begin(), [&](Index s) { return std::pair(remoteness(point, bounds(s)), s); });
    std::partial_sort(distances.begin(), distances.begin() + per_point, distances.end());
    for (Index k = 0; k < per_point; ++k) add(distances[k].second);
  }
}

} // namespace

Index candidate_count(Index dim, const CycleSettings &settings)
{
  return std::max<Index>(dim <= 2 ? 24 : 32, settings.neighbors.value_or(0) + 8);
}

Index usual_neighbor_count(const Levels &levels, Splitting &splitting, const BoxLists &nearest, const CycleSettings &settings)
{
  splitting.U->fetch(nearest.members()), splitting.rest.fetch(nearest.members());
  return settings.neighbors ? *settings.neighbors : count_by_trial(levels, splitting, nearest);
}

BoxLists choose_neighbors(const Levels &levels, const Splitting &splitting, const BoxLists &nearest, const CycleSettings &settings,
                          Index usual)
{
  const ClusterTree &tree = *levels.tree();
  BoxLists neighbors(splitting.U->owned().first);
  for (const Index t : each(splitting.U->owned())) {
    if (splitting.needs_neighbors(t)) {
      std::vector<Index> chosen = first_of(nearest[t], usual);
      if (!settings.neighbors) add_for_sprawl(levels, tree, t, nearest[t], chosen);
      for (const Index s : chosen) neighbors.add(s);
    }
    neighbors.end_list();
  }
  return neighbors;
}

} // namespace h2
