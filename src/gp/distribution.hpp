// A prediction in the units of the values, which is normal, or lognormal if the model is one of their logarithms.
#pragma once

#include "gp/model.hpp"

namespace h2::gp {

struct Moments {
  Real mean = 0, deviation = 0;
};

// From the normal distribution on the model's scale, and back.
Moments to_values(Transform transform, Moments normal);
Moments to_model(Transform transform, Moments moments);

Real quantile(Transform transform, Moments moments, Real probability);

// How many deviations a value lies above its prediction, on the model's scale.
Real standardized_residual(Transform transform, Moments moments, Real value);

// In the order of PetscH2GPScoreType. Rows whose mean is not a number do not count.
using Scores = std::array<Real, 6>;
Scores score(Transform transform, std::span<const Real> values, std::span<const Real> means, std::span<const Real> deviations);

} // namespace h2::gp
