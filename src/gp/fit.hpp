// Maximum likelihood: a climb on the local likelihood, which a few steps on the exact one finish.
#pragma once

#include "gp/data.hpp"
#include "gp/system.hpp"

namespace h2::gp {

// In the order of PetscH2GPFitResult.
enum class Ending { converged, stalled, no_signal };

struct Fit {
  Ending ending = Ending::converged;
  Parameters parameters;
  std::vector<Variable> variables; // that were fitted
  std::vector<Real> errors;        // the standard errors of their values
  Index evaluations = 0;           // of the exact gradient
};

// The variables keep the order of Parameters::variables(). If it `may_add_lengths`, an isotropic start gets one for each axis
// where the likelihood clearly asks for that. Collective.
Fit fit(const Team &team, const Matrices &matrices, const Data &data, const Parameters &start, const std::vector<Variable> &variables,
        bool may_add_lengths);

} // namespace h2::gp
