// The library's Gaussian process, with vectors for arrays and Refusals for errors. Everything is collective, and all points and
// their results are on the first process.
#pragma once

#include <string>
#include <vector>

#include "diagnostics.hpp"
#include "input.hpp"

namespace kriging {

struct Estimate {
  std::vector<double> values; // none if the model has no such parameter
  std::vector<double> errors;
};

struct Forecasts {
  std::vector<double> means;
  std::vector<double> deviations;
};

class Process {
public:
  // From here on it prints the steps of a fit, and other progress every few seconds.
  Process(const Options &options, const Input &input);
  Process(const Process &) = delete;
  Process &operator=(const Process &) = delete;
  ~Process();

  operator PetscH2GP() const { return gp_; }

  // Turns the error of a call on it into a Refusal.
  void check(PetscErrorCode code) const;

  [[nodiscard]] Estimate parameter(PetscH2GPParameter kind, PetscInt kernel = 0) const;
  [[nodiscard]] Estimate trend() const;

  // Sets the targets, which stand for the means over cells if there are `sides`.
  void aim(const Points &targets, const std::vector<double> &sides, bool with_nugget);
  [[nodiscard]] std::vector<double> means() const;
  [[nodiscard]] std::vector<double> deviations(PetscH2GPDeviationType type) const;
  [[nodiscard]] std::vector<double> sampled_deviations(const std::vector<double> &means, PetscInt samples, PetscInt seed) const;

private:
  struct Progress {
    double last_line = MPI_Wtime();
    int pilot_steps = 0;
    int fit_steps = 0;
  };

  static PetscErrorCode show_progress(PetscH2GP gp, PetscH2GPPhase phase, PetscReal fraction, const char *step, void *context);
  void define(const Options &options, const Input &input);

  driver::Owned<PetscH2GP> gp_;
  Progress progress_;
  std::size_t targets_ = 0;
};

} // namespace kriging
