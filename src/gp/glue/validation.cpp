// How a PetscH2GP is checked against its own data.
#include "gp/folds.hpp"
#include "gp/glue/state.hpp"
#include "gp/variogram.hpp"

using namespace h2;
using namespace h2::gp;

namespace {

void require_room_for_rows(const State &state, std::initializer_list<const void *> arrays)
{
  state.measurements();
  require(state.comm.all(state.own_rows().size == 0 || std::ranges::count(arrays, nullptr) == 0), Fault::wrong_argument,
          "An array with an entry for each row is NULL");
}

// From an entry for each row that counts. A skipped row gets -1.
void give_own_numbers(State &state, const std::vector<Index> &all, PetscInt *results)
{
  for (Index i = 0; i < state.own_rows().size; ++i) {
    const Index place = state.rows().places[state.own_rows().first + i];
    results[i] = static_cast<PetscInt>(place == none ? -1 : all[place]);
  }
}

void give_own_rows(State &state, const LeftOut &all, Real *means, Real *deviations)
{
  for (Index i = 0; i < state.own_rows().size; ++i) {
    const Index place = state.rows().places[state.own_rows().first + i];
    const Moments found = place == none ? Moments{NAN, NAN} : to_values(state.model().transform, {all.means[place], all.deviations[place]});
    means[i] = found.mean;
    deviations[i] = found.deviation;
  }
}

} // namespace

PetscErrorCode PetscH2GPGetOriginals(PetscH2GP gp, PetscInt originals[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_rows(state, {originals});
    give_own_numbers(state, state.rows().firsts, originals);
  });
}

PetscErrorCode PetscH2GPLeaveOneOut(PetscH2GP gp, PetscReal means[], PetscReal deviations[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_rows(state, {means, deviations});
    state.require_variance();
    give_own_rows(state, leave_one_out(state.team(Stage::deviations), state.posterior()), means, deviations);
  });
}

PetscErrorCode PetscH2GPMakeFolds(PetscH2GP gp, PetscInt count, PetscReal side, PetscInt seed, PetscInt folds[])
{
  return with_state(gp, [&](State &state) {
    state.comm.require_same(count, "number of folds");
    state.comm.require_same(side, "side of a block");
    state.comm.require_same(seed, "seed");
    require(count >= 2, Fault::out_of_range, "There must be two folds at least, but there are ", count);
    require(side >= 0 && side < infinity, Fault::out_of_range, "The side of a block must be finite and not negative, but is ", side);
    require_room_for_rows(state, {folds});
    give_own_numbers(state, make_folds(state.data(), count, side, seed), folds);
  });
}

PetscErrorCode PetscH2GPCrossValidate(PetscH2GP gp, const PetscInt folds[], PetscReal means[], PetscReal deviations[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_rows(state, {folds, means, deviations});
    std::vector<Index> given(state.rows().places.size()), counted;
    std::copy_n(folds, state.own_rows().size, given.begin() + state.own_rows().first);
    state.comm.sum_each(given);
    for (const Index row : state.rows().firsts) counted.push_back(given[row]);
    state.require_variance();
    const LeftOut all = leave_folds_out(state.team(Stage::deviations), state.matrices(), state.data(), state.parameters(), counted);
    give_own_rows(state, all, means, deviations);
  });
}

PetscErrorCode PetscH2GPScore(PetscH2GP gp, PetscInt n, const PetscReal values[], const PetscReal means[], const PetscReal deviations[],
                              PetscReal scores[], PetscReal standardized[])
{
  return with_state(gp, [&](State &state) {
    require(n >= 0, Fault::out_of_range, "The number of rows must not be negative, but is ", n);
    require(n == 0 || (values != nullptr && means != nullptr && deviations != nullptr), Fault::wrong_argument, "An argument is NULL");
    const Transform transform = state.model().transform;
    if (scores != nullptr) std::ranges::copy(score(transform, std::span(values, n), std::span(means, n), std::span(deviations, n)), scores);
    for (PetscInt i = 0; i < n && standardized != nullptr; ++i)
      standardized[i] = standardized_residual(transform, {means[i], deviations[i]}, values[i]);
  });
}

PetscErrorCode PetscH2GPGetVariogram(PetscH2GP gp, PetscInt bins, PetscReal *reach, PetscReal pairs[], PetscReal distances[],
                                     PetscReal empirical[], PetscReal expected[])
{
  return with_state(gp, [&](State &state) {
    constexpr Index most_bins = 1000;
    state.comm.require_same(bins, "number of bins");
    require(bins >= 1 && bins <= most_bins, Fault::out_of_range, "The number of bins must be from 1 to ", most_bins, ", but is ", bins);
    state.require_variance();
    const Variogram found = variogram(state.team(Stage::fit), state.matrices(), state.data(), state.parameters(), bins);
    offer(reach, found.reach);
    if (pairs != nullptr) std::ranges::copy(found.pairs, pairs);
    if (distances != nullptr) std::ranges::copy(found.distances, distances);
    if (empirical != nullptr) std::ranges::copy(found.empirical, empirical);
    if (expected != nullptr) std::ranges::copy(found.expected, expected);
  });
}
