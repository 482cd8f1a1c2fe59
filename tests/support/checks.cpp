#include "support/checks.hpp"

namespace support {

PetscInt many()
{
  static const PetscInt count = integer_option("-points", 2500);
  return count;
}

ProductCheck::ProductCheck(const System &system, const Values &another) : system_(system)
{
  constexpr int count = 8;
  Random random(77);
  while (probes_.size() < count) probes_.push_back(random.values(system.cols()));
  std::vector<Values> all = probes_;
  if (!another.empty()) all.push_back(another);
  exact_ = system.direct_sums(all);
}

// One probe takes the path of MatMult(), and the others that of MatMatMult().
Real ProductCheck::error() const
{
  Held<Mat> Y;
  ok(MatMatMult(system_, dense_block(column_vector(system_), probes_), MAT_INITIAL_MATRIX, PETSC_DEFAULT, Y.out()));
  std::vector<Values> found = gather_columns(Y);
  found[0] = times(system_, probes_[0]);
  Real squares = 0;
  for (std::size_t k = 0; k < found.size(); ++k) squares += std::pow(norm(combine(1, found[k], -1, exact_.products[k])), 2);
  const Real size = norm(exact_.row_norms);
  return std::sqrt(squares / static_cast<Real>(found.size())) / (size > 0 ? size : 1);
}

testing::AssertionResult converged(const Solution &solution)
{
  constexpr Real drift = 1.1; // of the Krylov method's recurrence from the residual
  return (solution.reason > 0 && solution.residual <= drift * Solver::rtol ? testing::AssertionSuccess() : testing::AssertionFailure())
         << KSPConvergedReasons[solution.reason] << " after " << solution.iterations << " iterations, with a residual of "
         << solution.residual << ". " << solution.failure;
}

testing::AssertionResult cycles_at_most(PetscInt most, const Solution &solution)
{
  if (!converged(solution)) return converged(solution);
  if (solution.levels < 2) return testing::AssertionFailure() << "The problem was solved on one level";
  if (solution.iterations > most) return testing::AssertionFailure() << solution.iterations << " iterations are more than " << most;
  return testing::AssertionSuccess();
}

Solution expect_right(const System &system, const std::string &solver_options)
{
  const Values b = times(system, Random(5).values(system.cols()));
  Solution solution = Solver(system, solver_options).solve(b);
  EXPECT_TRUE(converged(solution));
  const ProductCheck check(system, solution.x);
  EXPECT_LE(check.error(), system.problem.tolerance);
  EXPECT_LE(relative_distance(check.other_product(), b), 10 * (system.problem.tolerance + Solver::rtol));
  return solution;
}

testing::AssertionResult mentions(const std::string &text, std::initializer_list<std::string> phrases)
{
  for (const std::string &phrase : phrases)
    if (text.find(phrase) == std::string::npos) return testing::AssertionFailure() << '"' << phrase << "\" is not in: " << text;
  return testing::AssertionSuccess() << text;
}

testing::AssertionResult fails(int code, int expected, std::initializer_list<std::string> phrases)
{
  const Failure failure = failure_of(code);
  if (code != expected) return testing::AssertionFailure() << "The code is " << code << ", not " << expected << ". " << failure.message;
  return mentions(failure.message, phrases);
}

testing::AssertionResult breaks_down(const Solution &solution, std::initializer_list<std::string> phrases)
{
  if (solution.reason != KSP_DIVERGED_PC_FAILED) return testing::AssertionFailure() << converged(solution).message();
  return mentions(solution.failure, phrases);
}

Solution solve_random(Mat A, const std::string &solver_options)
{
  PetscInt n = 0;
  ok(MatGetSize(A, nullptr, &n));
  return Solver(A, solver_options).solve(times(A, Random(5).values(n)));
}

} // namespace support
