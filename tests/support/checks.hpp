// What it means for a product, a solve and an error to be right. All are collective.
#pragma once

#include "support/system.hpp"

#include <gtest/gtest.h>

namespace support {

// The size of the larger problems: -points, or 2500.
PetscInt many();

// Direct sums with random vectors, and in the same pass with `another`.
class ProductCheck {
public:
  explicit ProductCheck(const System &system, const Values &another = {});

  // The relative error in the Frobenius norm of the matrix as it is now assembled.
  Real error() const;
  const Values &other_product() const { return exact_.products.back(); }

private:
  const System &system_;
  std::vector<Values> probes_;
  System::Sums exact_;
};

// Converged, with a recomputed residual that meets the solver's tolerance.
testing::AssertionResult converged(const Solution &solution);

// Converged on two levels at least, so that the cycle was tested and not the direct solver, in no more iterations than `most`.
// Bounds lie within 2 of the counts at the default size.
testing::AssertionResult cycles_at_most(PetscInt most, const Solution &solution);

// The product meets its tolerance against direct sums. A solve with b = A x meets its own, and its exact residual is
// within ten times their sum.
Solution expect_right(const System &system, const std::string &solver_options = "");

testing::AssertionResult mentions(const std::string &text, std::initializer_list<std::string> phrases);

// Whether a call returned the code `expected`, with a message that has all the phrases.
testing::AssertionResult fails(int code, int expected, std::initializer_list<std::string> phrases);

// Whether a solve ended with a failed preconditioner, whose message has all the phrases.
testing::AssertionResult breaks_down(const Solution &solution, std::initializer_list<std::string> phrases);

// A solve for A x with a seeded random x.
Solution solve_random(Mat A, const std::string &solver_options = "");

} // namespace support
