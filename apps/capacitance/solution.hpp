// The charges on one mesh. Element j carries the even charge q_j, and A q gives the elements' mean potentials. Column k of B is 1 on
// conductor k and 0 elsewhere, so A Q = B gives the charges for each conductor at 1 V in turn, and B^T Q is the capacitance matrix.
// With dielectrics, q includes the bound charge, and the capacitances add up only the free one.
// A point source adds a last case: the charges that it induces on grounded conductors, for a charge of 1.
#pragma once

#include "common/driver.hpp"
#include "mesh/elements.hpp"
#include "response.hpp"
#include "settings.hpp"

namespace bem {

// Summed over the meshes of a run.
struct Seconds {
  double build = 0, setup = 0, solve = 0, source = 0, estimate = 0;
};

enum class Use { estimate, output };

// All calls are collective. Arguments and results of the size of the mesh are the first process's.
class Solution {
public:
  Solution(const Settings &settings, std::span<const Element> elements, std::size_t conductors, Seconds &seconds);

  // If not, the reason has been printed, and nothing else may be called.
  [[nodiscard]] bool converged() const { return converged_; }
  [[nodiscard]] const Response &response() const { return response_; }

  // Prints the iterations and residuals: of the source's solve, or else of the worst conductor's.
  void report() const;

  // These give, for each element or point, a value for each case.
  [[nodiscard]] std::vector<double> charges() const; // free on a conductor, and bound on an interface

  // The potential; or with `directions`, the field along each.
  [[nodiscard]] std::vector<double> probe(const std::vector<Point> &points, const std::vector<Point> &directions, Use use) const;

private:
  void oppose_source(Point source, Rule rule);
  void find_free_charges();
  void add_up_response();
  [[nodiscard]] std::vector<PetscScalar> product_with(Mat P) const;
  [[nodiscard]] driver::Owned<Mat> columns_of(const std::vector<PetscScalar> &values, std::size_t count) const;
  [[nodiscard]] driver::Owned<Vec> column_of(const std::vector<PetscScalar> &values, std::size_t column) const;

  std::vector<Element> elements_; // this process's
  std::vector<double> near_;
  std::size_t conductors_, cases_;
  std::optional<Point> source_;
  double tolerance_;
  std::vector<PetscScalar> b_, q_, charges_; // column after column
  driver::Owned<Mat> A_;
  driver::Owned<KSP> ksp_;
  bool converged_ = false;
  Response response_;
};

} // namespace bem
