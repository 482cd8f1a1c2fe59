// What PCH2MG needs of a MATH2. All collective.
#pragma once

#include "mat/galerkin/levels.hpp"
#include "sys/petsc.hpp"

namespace h2 {

bool is_h2(Mat A);

// Throws unless a cycle can precondition this MATH2.
void require_preconditionable(Mat A);

// A, with the null spaces of `given`, for which A may stand in. The published cycle neither whitens nor constrains.
// Each further attempt at a matrix with a null space allows for more rounding.
GalerkinLevels::Input galerkin_input(Mat A, Mat given, bool published, int attempt);

// A as it is now, on vectors in tree order.
std::shared_ptr<const LevelOperator> operator_of(Mat A);

// Runs a preconditioner's set-up within what A leaves of its memory limit.
void set_up_within_limit(Mat A, const std::function<void()> &work);

// Two rows at one point, if there is no nugget to part them, and the remedy.
std::optional<std::string> explain_repeats(Mat A);

// The likely cause of a failed factorization, and its remedy.
std::string explain_breakdown(Mat A);

} // namespace h2
