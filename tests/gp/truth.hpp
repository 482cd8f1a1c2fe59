// A Gaussian process with its data, as the library holds it and by dense matrices and plain formulas.
#pragma once

#include "support/checks.hpp"
#include "support/clouds.hpp"
#include "support/dense.hpp"

#include <petsch2_gp.h>

namespace support {

using Reals = std::vector<Real>;

struct Term {
  MatH2KernelType kernel;
  Reals lengths, variance{1}, smoothness{}, angle{};
};

struct Sites {
  Cloud points;
  Reals covariates{}; // one for each point, or none
};

struct Process {
  Sites sites;
  std::vector<Term> terms;
  Reals nugget{0.01}, noise{}, values{};
  PetscH2GPTrend trend = PETSC_H2GP_TREND_CONSTANT;
  bool geographic = false, restricted = false;

  Reals &parameter(PetscH2GPParameter kind, PetscInt kernel);
  void for_each_parameter(const std::function<void(PetscH2GPParameter, PetscInt, Reals &)> &visit);

  Dense covariance(const Cloud &rows, const Cloud &cols) const;
  Dense matrix() const;
  Dense trend_terms(const Sites &at) const; // in columns

  // Sets the values to a draw from the model, around a large mean.
  Process &draw(std::uint64_t seed = 1);

  Real log_likelihood() const;

  struct Moments {
    Reals means, deviations, beta, beta_errors;
    Dense covariance;
  };
  Moments predict(const Sites &targets) const;

  // The library's. The processes hold unequal shares, and the second of three holds none.
  Held<PetscH2GP> create(PetscInt dense_limit = PETSC_DECIDE) const;
};

void set_targets(PetscH2GP gp, const Sites &targets);

// The results for all `count` targets, on every process.
Reals means_of(PetscH2GP gp, PetscInt count);
Reals deviations_of(PetscH2GP gp, PetscH2GPDeviationType type, PetscInt count);
std::vector<Reals> samples_of(PetscH2GP gp, PetscInt seed, PetscInt samples, PetscInt count);

struct Fitted {
  Reals values, errors;
};
Fitted parameter_of(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel = 0);

Real largest_difference(const Reals &found, const Reals &expected);
Real largest_relative_difference(const Reals &found, const Reals &expected);

} // namespace support
