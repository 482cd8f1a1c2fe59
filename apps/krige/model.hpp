// The Gaussian process y = F beta + z, where z has the covariance A = variance K + nugget I + diag(noise^2).
#pragma once

#include <optional>
#include <vector>

#include "block.hpp"
#include "options.hpp"
#include "points.hpp"

namespace kriging {

struct Parameters {
  std::vector<double> lengths; // one, or one for each axis
  double variance = 1;
  double nugget = 0;
};

// The terms of the Gaussian density at the trend of generalized least squares.
struct Likelihood {
  double points = 0;
  double misfit = 0; // r^T A^-1 r, for r = y - F beta
  double log_determinant = 0;
  double log_determinant_error = 0;

  [[nodiscard]] double log() const;

  // For the covariance `factor` A.
  [[nodiscard]] Likelihood scaled(double factor) const;
};

// The likelihood alone needs less accuracy than predictions do.
enum class Purpose { likelihood, prediction };

// Everything is collective, and all points and tall blocks are this process's share.
class Model {
public:
  // Throws a Refusal if the points do not determine the trend.
  Model(const Options &options, const Frame &frame, Points data, Purpose purpose);

  // The given parameters, with guesses from the data's extent and spread for the others.
  [[nodiscard]] Parameters complete(const Options &options) const;

  // Builds A and solves for the trend and the weights. A new nugget alone
  // only shifts the matrix. False if the solve fails; the methods below need a success.
  bool condition(const Parameters &parameters);

  // Nothing unless the preconditioner is PCH2MG with its complement smoother.
  [[nodiscard]] std::optional<Likelihood> likelihood() const;

  // Prints the iterations and residuals of the solve for the values, or the cause of its failure.
  void report_solve() const;

  // The trend's value at the middle of the frame, and its slope along each coordinate.
  [[nodiscard]] std::vector<double> trend_coefficients() const;

  struct Moments {
    std::vector<double> mean;
    std::vector<double> trend_variance; // what the uncertainty of beta adds to the variance
  };

  // `cross` is covariance(targets, data()).
  [[nodiscard]] Moments moments(const Points &targets, Mat cross) const;

  // variance K between two sets of points.
  [[nodiscard]] OwnedMat covariance(const Points &targets, const Points &sources) const;

  // variance K + nugget I + diag(extra) on one set of points. `extra` may be empty on all processes.
  [[nodiscard]] OwnedMat covariance(const Points &points, double nugget, const std::vector<double> &extra) const;

  [[nodiscard]] std::vector<double> noise_variances() const;
  [[nodiscard]] const Points &data() const { return data_; }
  [[nodiscard]] const Parameters &parameters() const { return parameters_; }
  [[nodiscard]] KSP solver() const { return ksp_; }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] double spread() const { return spread_; } // the values' variance around the trend of ordinary least squares

private:
  [[nodiscard]] double trend_term(const Points &points, std::size_t i, std::size_t term) const;
  [[nodiscard]] OwnedMat unassembled_covariance(const Points &targets, const Points &sources) const;
  void update_matrix(const Parameters &parameters);

  Purpose purpose_;
  MatH2KernelType kernel_;
  Frame frame_;
  Points data_;
  std::size_t size_;
  std::size_t terms_;                  // of the trend: the columns of F
  std::vector<double> ordinary_trend_; // taken from y at the start, so that a large mean costs no digits
  Block sides_;                        // [F y]
  double spread_ = 0;

  Parameters parameters_;
  OwnedMat A_;
  OwnedKSP ksp_;
  Block solutions_;                     // A^-1 [F y]
  std::optional<Cholesky> information_; // of F^T A^-1 F
  std::vector<double> beta_;            // on top of the ordinary trend
  double misfit_ = 0;
};

// CG on blocks with PCH2MG, unless options say otherwise.
OwnedKSP create_block_solver(Mat A);

} // namespace kriging
