// What PCH2MG needs of a MATH2. All collective.
#pragma once

#include "mat/galerkin/levels.hpp"
#include "sys/petsc.hpp"

namespace h2 {

bool is_h2(Mat A);

// Whether a callback no longer gives the entries that were compressed.
bool has_changed_entries(const Compressed &matrix);

// Throws unless a cycle can precondition this MATH2.
void require_preconditionable(Mat A);

// A, with the null spaces of `given`, for which A may stand in. The published cycle neither whitens nor constrains.
GalerkinLevels::Input galerkin_input(Mat A, Mat given, bool published);

// A as it is now, on vectors in tree order.
std::shared_ptr<const LevelOperator> operator_of(Mat A);

// Runs a preconditioner's set-up within what A leaves of its memory limit.
void set_up_within_limit(Mat A, const std::function<void()> &work);

// Whether A may be singular to rounding or to the compression's error. A factorization that has broken down shows that the leaves'
// smallest eigenvalue is no guide to the whole's.
bool may_be_mended_by_shift(Mat A, bool has_broken_down = false);

// Ever larger shifts of A's diagonal, to clear both. At step 0 there is none, and the result is null.
constexpr int last_step_of_shifts = 4;
Owned<Vec> shift_at_step(Mat A, int step);

// For its scope, A has such a shift.
class ShiftedKernel {
public:
  ShiftedKernel(Mat A, Vec shift);

private:
  std::optional<Scoped<std::optional<std::vector<Scalar>>>> restores_;
};

// Repeated points with no nugget, or a spline with no tail; and the remedy.
std::optional<std::string> explain_flaw(Mat A);

// The likely cause of a failed factorization, and its remedy.
std::string explain_breakdown(Mat A);

} // namespace h2
