// What a PetscH2GP computes.
#include "gp/distances.hpp"
#include "gp/glue/state.hpp"
#include "gp/prior.hpp"
#include "sys/options.hpp"

#include <numeric>

using namespace h2;
using namespace h2::gp;

namespace {

void require_room_for_targets(const State &state, const Real *results)
{
  require(state.comm.all(results != nullptr || state.own_targets().size == 0), Fault::wrong_argument, "The array for the results is NULL");
}

// A caller who expects one length has room for no more.
void require_room_for_lengths(const State &state, Kind kind, Index count)
{
  require(kind != Kind::length || count <= 1 || state.knows_lengths || state.model().anisotropy != Anisotropy::automatic, Fault::wrong_size,
          "The model has taken ", count, " lengths. Ask PetscH2GPGetParameter() for their count, or choose PETSC_H2GP_ISOTROPIC");
}

void give_own(const State &state, const std::vector<Real> &all, Real *results)
{
  std::copy_n(all.begin() + state.own_targets().first, state.own_targets().size, results);
}

void require_room_for_samples(const State &state, PetscInt seed, PetscInt count, const Real *samples)
{
  state.comm.require_same(seed, "seed");
  state.comm.require_same(count, "number of samples");
  require(count >= 0, Fault::out_of_range, "The number of samples must not be negative, but is ", count);
  if (count > 0) require_room_for_targets(state, samples);
}

void give_own_samples(State &state, Index count, Real *samples, const std::function<Matrix(const Team &, Range)> &draw)
{
  const Team team = state.team(Stage::samples);
  const Range own = state.own_targets();
  const Pieces pieces{count, 32};
  for (Index piece = 0; piece < pieces.count(); ++piece) {
    const Matrix draws = draw(team, pieces[piece]);
    for (Index k = 0; k < draws.rows(); ++k)
      for (Index i = 0; i < own.size; ++i) samples[(pieces[piece].first + k) * own.size + i] = std::real(draws(k, own.first + i));
    team.report(share_of(piece + 1, pieces.count()));
  }
}

} // namespace

PetscErrorCode PetscH2GPGetParameter(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscInt *count, PetscReal values[],
                                     PetscReal errors[])
{
  return with_state(gp, [&](State &state) {
    const Kind inner = checked_kind(kind, kernel);
    const Parameters parameters = state.parameters();
    const std::span<const Real> present = parameters.values(inner, kernel);
    offer(count, present.size());
    state.knows_lengths |= inner == Kind::length && count != nullptr;
    if (values != nullptr || errors != nullptr) require_room_for_lengths(state, inner, length(present));
    if (values != nullptr) std::ranges::copy(present, values);
    if (errors != nullptr) std::ranges::copy(state.errors(inner, kernel), errors);
  });
}

PetscErrorCode PetscH2GPGetRowCounts(PetscH2GP gp, PetscInt *copies, PetscInt *skipped)
{
  return with_state(gp, [&](State &state) {
    offer(copies, state.rows().copies);
    offer(skipped, state.rows().skipped);
    state.knows_copies |= copies != nullptr;
  });
}

PetscErrorCode PetscH2GPFit(PetscH2GP gp, PetscH2GPFitResult *result, PetscInt *evaluations)
{
  return with_state(gp, [&](State &state) {
    require(state.comm.all(result != nullptr), Fault::wrong_argument, "The pointer for the result is NULL");
    const Fit best = state.fit();
    *result = static_cast<PetscH2GPFitResult>(best.ending);
    offer(evaluations, best.evaluations);
  });
}

PetscErrorCode PetscH2GPSolve(PetscH2GP gp)
{
  return with_state(gp, [](State &state) { state.posterior(); });
}

PetscErrorCode PetscH2GPGetSolveInfo(PetscH2GP gp, PetscInt *iterations, PetscReal *residual, PetscReal *exact_residual)
{
  return with_state(gp, [&](State &state) {
    const SolveInfo &info = state.posterior().info;
    offer(iterations, info.iterations);
    offer(residual, info.residual);
    offer(exact_residual, info.exact_residual);
  });
}

PetscErrorCode PetscH2GPGetTrendCoefficients(PetscH2GP gp, PetscInt *count, PetscReal coefficients[], PetscReal errors[])
{
  return with_state(gp, [&](State &state) {
    const Matrix beta = state.posterior().trend_coefficients(), covariance = state.posterior().trend_covariance();
    offer(count, beta.cols());
    for (Index k = 0; k < beta.cols(); ++k) {
      if (coefficients != nullptr) coefficients[k] = std::real(beta(0, k));
      if (errors != nullptr) errors[k] = std::sqrt(std::real(covariance(k, k)));
    }
  });
}

PetscErrorCode PetscH2GPGetLogLikelihood(PetscH2GP gp, PetscReal *likelihood, PetscReal *logdet, PetscReal *error)
{
  return with_state(gp, [&](State &state) {
    const LogDeterminant estimate = state.log_determinant();
    const std::vector<Real> &values = state.rows().counted.values;
    const Real jacobian = state.model().transform == Transform::log ? -std::accumulate(values.begin(), values.end(), 0.0) : 0;
    offer(likelihood, state.posterior().trend.log_likelihood(state.data(), estimate.value) + jacobian);
    offer(logdet, estimate.value);
    offer(error, estimate.error);
  });
}

PetscErrorCode PetscH2GPGetGradient(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel, PetscReal derivatives[], PetscReal errors[])
{
  return with_state(gp, [&](State &state) {
    const Kind inner = checked_kind(kind, kernel);
    require(state.comm.all(derivatives != nullptr), Fault::wrong_argument, "The array for the derivatives is NULL");
    const Parameters parameters = state.parameters();
    const std::vector<Variable> variables = parameters.variables();
    require_room_for_lengths(state, inner, length(parameters.values(inner, kernel)));
    for (Index axis = 0; axis < length(parameters.values(inner, kernel)); ++axis) {
      const Variable variable{inner, kernel, axis};
      const Index i = std::ranges::find(variables, variable) - variables.begin();
      const Real rate = variable.rate(parameters[variable]);
      require(i < length(variables) && rate > 0, Fault::wrong_argument, "The likelihood has no derivative by this ", name_of(inner, kernel),
              ", which is zero or a whole number");
      derivatives[axis] = state.gradient().gradient[i] / rate;
      if (errors != nullptr) errors[axis] = std::sqrt(std::real(state.gradient().noise(i, i))) / rate;
    }
  });
}

PetscErrorCode PetscH2GPGetMeans(PetscH2GP gp, PetscReal means[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_targets(state, means);
    give_own(state, state.forecast(Stage::means).means(state.team(Stage::means)), means);
  });
}

PetscErrorCode PetscH2GPGetDeviations(PetscH2GP gp, PetscH2GPDeviationType type, PetscReal deviations[])
{
  return with_state(gp, [&](State &state) {
    state.comm.require_same<Index>(type, "type of deviation");
    require(type == PETSC_H2GP_DEVIATION_LOCAL || type == PETSC_H2GP_DEVIATION_EXACT, Fault::out_of_range, static_cast<int>(type),
            " is not a PetscH2GPDeviationType");
    require_room_for_targets(state, deviations);
    state.require_variance();
    Forecast &forecast = state.forecast(Stage::deviations);
    give_own(state, forecast.deviations(state.team(Stage::deviations), type == PETSC_H2GP_DEVIATION_EXACT), deviations);
  });
}

PetscErrorCode PetscH2GPGetCovariance(PetscH2GP gp, PetscReal covariance[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_targets(state, covariance);
    state.require_variance();
    const Matrix C = state.forecast(Stage::deviations).covariance(state.team(Stage::deviations));
    const ConstView own = C.view().columns(state.own_targets());
    std::transform(own.data, own.data + own.count(), covariance, [](Scalar entry) { return std::real(entry); });
  });
}

PetscErrorCode PetscH2GPSample(PetscH2GP gp, PetscInt seed, PetscInt count, PetscReal samples[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_samples(state, seed, count, samples);
    state.require_variance();
    Forecast &forecast = state.forecast(Stage::samples);
    give_own_samples(state, count, samples, [&](const Team &team, Range numbers) { return forecast.sample(team, seed, numbers); });
  });
}

PetscErrorCode PetscH2GPSamplePrior(PetscH2GP gp, PetscInt seed, PetscInt count, PetscReal samples[])
{
  return with_state(gp, [&](State &state) {
    require_room_for_samples(state, seed, count, samples);
    require(!state.has_cells(), Fault::unsupported, "The prior is sampled at points, and not over cells");
    state.require_variance();
    Parameters parameters = state.parameters();
    const Real left_out = state.includes_nugget() ? 0 : std::exchange(parameters.nugget, 0);
    const Prior prior(state.team(Stage::samples), state.matrices(), parameters, state.data().frame.positions(state.targets()));
    give_own_samples(state, count, samples, [&](const Team &, Range numbers) { return prior.sample(seed, numbers); });
    if (state.model().transform == Transform::log)
      for (Real &value : std::span(samples, count * state.own_targets().size)) value = std::exp(value + left_out / 2);
  });
}

PetscErrorCode PetscH2GPGetRegionMean(PetscH2GP gp, const PetscReal weights[], PetscReal *mean, PetscReal *deviation)
{
  return with_state(gp, [&](State &state) {
    const Comm &comm = state.comm;
    std::vector<Real> shares;
    if (!comm.all(weights == nullptr)) shares = gather_rows(comm, comm.offsets(state.own_targets().size), 1, weights, "weight");
    require(std::ranges::all_of(shares, [](Real share) { return share >= 0; }), Fault::out_of_range, "A target's weight is negative");
    state.require_variance();
    const Moments found = state.forecast(Stage::deviations).region(state.team(Stage::deviations), shares);
    offer(mean, found.mean);
    offer(deviation, found.deviation);
  });
}

PetscErrorCode PetscH2GPGetDistances(PetscH2GP gp, PetscInt coordinates, PetscReal distances[])
{
  return with_state(gp, [&](State &state) {
    state.comm.require_same(coordinates, "number of coordinates");
    require_room_for_targets(state, distances);
    const Index fewest = state.model().geographic ? 2 : 1, dim = state.targets().dim;
    require(coordinates >= fewest && coordinates <= dim, Fault::out_of_range, "A distance needs from ", fewest, " to ", dim,
            " coordinates, but is given ", coordinates);
    give_own(state, distances_to_data(state.team(Stage::means), state.data(), state.targets(), coordinates), distances);
  });
}

PetscErrorCode PetscH2GPFindQuantiles(PetscH2GP gp, PetscInt n, const PetscReal means[], const PetscReal deviations[],
                                      PetscReal probability, PetscReal quantiles[])
{
  return with_state(gp, [&](State &state) {
    require(n <= 0 || (means != nullptr && deviations != nullptr && quantiles != nullptr), Fault::wrong_argument, "An argument is NULL");
    require(probability > 0 && probability < 1, Fault::out_of_range, "The probability must lie between 0 and 1, but is ", probability);
    for (PetscInt i = 0; i < n; ++i) quantiles[i] = quantile(state.model().transform, {means[i], deviations[i]}, probability);
  });
}
