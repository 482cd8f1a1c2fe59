#include "mat/glue/exact_products.hpp"

#include "mat/compress/compression.hpp"
#include "mat/compress/diagnostics.hpp"
#include "mat/direct_sums.hpp"
#include "mat/glue/state.hpp"

#include <petsc/private/matimpl.h>

namespace h2 {

namespace {

// Direct sums take off the last digits that no compression reaches, for about a second with a named kernel. In a larger matrix the
// tightest compression errs by no more than epsilon |A|_F |x|.
constexpr Real most_direct_entries = 1 << 29;

// What an operator of another type asks of the MATH2 that it multiplies by.
struct Demand {
  Real relative_error;
  Tightening tightening;
  ProductErrors met{{0}}; // relative
};
Demand *demand = nullptr;

bool may_tighten(const H2State &state, Tightening tightening)
{
  return state.op.matrix->kernel().traits.exact &&
         (tightening == Tightening::always || (tightening == Tightening::unless_tolerance_was_set && !state.has_own_tolerance));
}

// A sample that is far under what is allowed settles it, if the assembly's own measurement agrees.
std::vector<Real> errors_of_product(Mat A, bool transposed, ConstView X, ConstView Y, const std::vector<Real> &allowed)
{
  constexpr Index few_rows = 32, many_rows = 256;
  constexpr Real margin = 3;
  const ErrorScales scales = error_scales(A);
  const std::vector<Real> lengths = norms_of(Comm(comm_of(A)), X);
  std::vector<Real> errors(X.rows), quick;
  for (Index w = 0; w < X.rows; ++w) {
    errors[w] = scales.worst_error * lengths[w];
    if (margin * errors[w] <= allowed[w]) continue;
    if (quick.empty()) quick = sample_residuals(A, transposed, Y, X, few_rows);
    errors[w] = quick[w];
    const bool is_clear = quick[w] > margin * allowed[w] || margin * std::max(quick[w], scales.typical_error * lengths[w]) <= allowed[w];
    if (is_clear) continue;
    const Matrix x(X.block(w, 0, 1, X.cols)), y(Y.block(w, 0, 1, Y.cols));
    errors[w] = sample_residuals(A, transposed, y, x, many_rows)[0];
  }
  return errors;
}

Real largest_ratio(const std::vector<Real> &errors, const std::vector<Real> &allowed)
{
  Real largest = 0;
  for (Index w = 0; w < length(errors); ++w) largest = std::max(largest, errors[w] / allowed[w]);
  return largest;
}

// Y holds the compressed product.
ProductErrors make_exact(Mat A, bool transposed, ConstView X, View Y, const std::vector<Real> &allowed, const std::vector<Real> &sizes,
                         Tightening tightening)
{
  constexpr Real margin = 10; // so that later right-hand sides seldom need more
  const Scoped<Demand *> plain_products(demand, nullptr);
  const H2State &state = assembled_state(A);
  ProductErrors result{std::vector<Real>(X.rows)};
  if (!state.op.matrix->kernel().traits.exact) return result;
  if (!may_tighten(state, tightening)) {
    std::vector<Real> halves = sizes;
    for (Real &half : halves) half /= 2;
    const std::vector<Real> errors = errors_of_product(A, transposed, X, Y, halves);
    if (largest_ratio(errors, halves) <= 1 || has_changed_entries(*state.op.matrix)) return result;
    for (Index w = 0; w < X.rows; ++w) result.norms[w] = errors[w] > halves[w] ? errors[w] : 0;
    result.obstacle = text("the compression's error, at a tolerance of ", state.op.matrix->accuracy.tolerance,
                           ", is magnified to the size of the right-hand side. Tighten -mat_h2_tolerance, or leave it and the "
                           "convergence test to the solver");
    return result;
  }

  result.norms = errors_of_product(A, transposed, X, Y, allowed);
  Real excess = largest_ratio(result.norms, allowed);
  if (excess > 1 && has_changed_entries(*state.op.matrix)) return {std::vector<Real>(X.rows)};
  while (excess > 1 && tighten(A, 1 / (margin * excess), tightening)) {
    result.tightened = true;
    multiply(A, transposed, X, Y);
    result.norms = errors_of_product(A, transposed, X, Y, allowed);
    excess = largest_ratio(result.norms, allowed);
  }
  if (excess <= 1) return result;
  if (static_cast<Real>(A->rmap->N) * static_cast<Real>(A->cmap->N) <= most_direct_entries) {
    multiply_directly(transposed ? state.op.transposed() : state.op, X, Y);
    if (state.sparse) add_product(state.sparse, transposed, X, Y);
    std::ranges::fill(result.norms, 0);
    result.is_direct = true;
  } else result.obstacle = state.tightest.obstacle;
  return result;
}

} // namespace

ErrorScales error_scales(Mat A)
{
  const H2State &state = assembled_state(A);
  const Operator &op = state.op;
  const Comm comm(comm_of(A));
  const auto largest = [&](const std::optional<std::vector<Scalar>> &values, Real if_absent) {
    if (!values) return if_absent;
    Real square = 0;
    for (const Scalar value : *values) square = std::max(square, squared(value));
    return std::sqrt(comm.max(square));
  };
  Real sparse = 0;
  if (state.sparse) check(MatNorm(state.sparse, NORM_INFINITY, &sparse));
  const Accuracy &accuracy = op.matrix->accuracy;
  const Real factor = std::abs(op.factor) * largest(op.left, 1) * largest(op.right, 1);
  const Real error = factor * accuracy.absolute_error;
  return {factor * accuracy.norm + largest(op.diagonal, 0) + sparse, error, error / std::sqrt(std::max<PetscInt>(1, A->cmap->N)),
          op.matrix->kernel().traits.exact, state.has_own_tolerance};
}

std::vector<Real> sample_residuals(Mat A, bool transposed, ConstView B, ConstView X, Index rows)
{
  const H2State &state = assembled_state(A);
  Matrix rest;
  if (state.sparse) {
    rest = Matrix::zeros(B.rows, B.cols);
    add_product(state.sparse, transposed, X, rest);
    scale(-1, rest);
    add(1, B, rest);
    B = rest;
  }
  return transposed ? sample_distances(state.op.transposed(), B, X, rows) : sample_distances(state.op, B, X, rows);
}

bool tighten(Mat A, Real factor, Tightening tightening)
{
  H2State &state = assembled_state(A);
  const Accuracy before = state.op.matrix->accuracy;
  if (!may_tighten(state, tightening) || state.tightest.matrix.lock() == state.op.matrix) return false;
  const Comm comm(comm_of(A));
  CompressionSettings settings = settings_for(A);
  settings.aim = std::max(tightest_tolerance, factor * std::min(before.tolerance, before.measured_error));
  std::string obstacle;
  std::shared_ptr<const Compressed> tighter;
  try {
    if (before.tolerance > 1.01 * tightest_tolerance)
      within_memory_limit(comm, "A tighter compression", settings.memory_limit, state.op.bytes(),
                          [&] { tighter = compress(comm, state.problem, settings); });
  } catch (const Error &error) {
    if (error.fault != Fault::memory && error.fault != Fault::inaccurate) throw;
    obstacle = text("the solve needs a tolerance of ", settings.aim, ". ", error.what());
  }
  const bool gains = tighter && tighter->accuracy.measured_error <= std::max(before.measured_error, settings.aim);
  if (gains) state.op.matrix = tighter;
  const Real reached = state.op.matrix->accuracy.measured_error;
  if (gains && reached <= settings.aim) return true;
  if (obstacle.empty() && reached > rounding_tolerance)
    obstacle = text("the solve needs a tolerance of ", settings.aim, ", but the compression reaches only ", reached,
                    ". Evaluate the kernel more accurately, or loosen -ksp_rtol");
  state.tightest = {state.op.matrix, obstacle};
  return gains;
}

ProductErrors multiply_exactly(Mat A, bool transposed, ConstView X, View Y, const std::vector<Real> &allowed,
                               const std::vector<Real> &sizes, Tightening tightening)
{
  if (is_h2(A)) {
    const Scoped<Demand *> plain_products(demand, nullptr);
    multiply(A, transposed, X, Y);
    return make_exact(A, transposed, X, Y, allowed, sizes, tightening);
  }
  const Comm comm(comm_of(A));
  ProductErrors result;
  for (Index w = 0; w < X.rows; ++w) {
    Demand asked{allowed[w] / sizes[w], tightening};
    const Scoped current(demand, &asked);
    const View y = Y.block(w, 0, 1, Y.cols);
    for (Index i = 0; i < y.cols; ++i) y(0, i) = 0;
    add_product(A, transposed, X.block(w, 0, 1, X.cols), y);
    result.norms.push_back(comm.max(asked.met.norms[0]) * sizes[w]); // a part may have fewer processes
    result.tightened = !comm.all(!asked.met.tightened) || result.tightened;
    if (!comm.all(asked.met.obstacle.empty()))
      result.obstacle = asked.met.obstacle.empty() ? "a MATH2 within the operator is not accurate enough" : asked.met.obstacle;
  }
  return result;
}

void answer_demand(Mat A, bool transposed, ConstView X, View Y)
{
  if (demand == nullptr || !may_tighten(assembled_state(A), demand->tightening)) return;
  const std::vector<Real> sizes = norms_of(Comm(comm_of(A)), Y);
  std::vector<Real> allowed = sizes;
  for (Real &error : allowed) error = error > 0 ? demand->relative_error * error : infinity;
  const ProductErrors errors = make_exact(A, transposed, X, Y, allowed, sizes, demand->tightening);
  ProductErrors &met = demand->met;
  met.norms[0] = std::max(met.norms[0], largest_ratio(errors.norms, allowed) * demand->relative_error);
  met.tightened = met.tightened || errors.tightened;
  if (!errors.obstacle.empty()) met.obstacle = errors.obstacle;
}

} // namespace h2
