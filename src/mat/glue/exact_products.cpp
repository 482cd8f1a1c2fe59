#include "mat/glue/exact_products.hpp"

#include "core/random.hpp"
#include "mat/compress/compression.hpp"
#include "mat/compress/diagnostics.hpp"
#include "mat/direct_sums.hpp"
#include "mat/glue/products.hpp"
#include "mat/glue/state.hpp"

namespace h2 {

namespace {

// Direct sums take off the last digits that no compression reaches, for about a second with a named kernel. In a larger matrix the
// tightest compression errs by no more than epsilon |A|_F |x|.
constexpr Real most_direct_entries = 1 << 29;

// What an operator of another type asks of the MATH2 that it multiplies by, relative to their own products.
struct Demand {
  Tightening tightening;
  Real disturbance = 0;  // to add at random
  Real error = infinity; // to keep under; at infinity, it is only bounded
  Index disturbed = 0;   // products so far
  ProductErrors met{{0}};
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
  constexpr auto many_rows = static_cast<Index>(few_rows * margin_of_bound * margin_of_bound); // whose noise is less by that factor
  const ErrorScales scales = error_scales(A);
  const std::vector<Real> lengths = norms_of(Comm(comm_of(A)), X);
  std::vector<Real> errors(X.rows), quick, likely;
  for (Index w = 0; w < X.rows; ++w) {
    errors[w] = scales.worst_error * lengths[w];
    if (margin_of_bound * errors[w] <= allowed[w]) continue;
    if (quick.empty()) {
      quick = sample_residuals(A, transposed, Y, X, few_rows);
      likely = likely_errors(A, transposed, X);
    }
    errors[w] = quick[w];
    const bool is_clear = quick[w] > margin_of_bound * allowed[w] || margin_of_bound * std::max(quick[w], likely[w]) <= allowed[w];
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
  // An error in a few rows can escape the sample, but not the prediction.
  const auto excess = [&] {
    return std::max(largest_ratio(result.norms, allowed), largest_ratio(likely_errors(A, transposed, X), allowed));
  };
  Real over = excess();
  if (over > 1 && has_changed_entries(*state.op.matrix)) return {std::vector<Real>(X.rows)};
  for (; over > 1 && tighten(A, 1 / (margin * over), tightening); over = excess()) {
    result.tightened = true;
    multiply(A, transposed, X, Y);
    result.norms = errors_of_product(A, transposed, X, Y, allowed);
  }
  if (largest_ratio(result.norms, allowed) <= 1) return result;
  if (static_cast<Real>(A->rmap->N) * static_cast<Real>(A->cmap->N) <= most_direct_entries) {
    multiply_directly(transposed ? state.op.transposed() : state.op, X, Y);
    if (state.sparse) add_product(1, state.sparse, transposed, X, Y);
    std::ranges::fill(result.norms, 0);
    result.is_direct = true;
  } else result.obstacle = state.tightest.obstacle;
  return result;
}

// Such an operator may mask, scale or cancel the products within it. So a small disturbance of those shows what their errors do to y.
ProductErrors multiply_through(Mat A, bool transposed, ConstView x, View y, Real allowed, Tightening tightening)
{
  const Real disturbance = std::sqrt(epsilon); // halfway between rounding and 1
  const Comm comm(comm_of(A));
  const auto multiply_under = [&](Demand asked, View product) {
    const Scoped current(demand, &asked);
    multiply(A, transposed, x, product);
    ProductErrors &met = asked.met; // of parts that may have fewer processes
    met.norms[0] = comm.max(met.norms[0]);
    met.tightened = !comm.all(!met.tightened);
    if (!comm.all(met.obstacle.empty()) && met.obstacle.empty()) met.obstacle = "a MATH2 within the operator is not accurate enough";
    return met;
  };
  ProductErrors errors = multiply_under({.tightening = tightening}, y);
  if (errors.norms[0] == 0) return errors;
  Matrix change(1, y.cols);
  multiply_under({.tightening = tightening, .disturbance = disturbance}, change);
  add(-1, y, change);
  const Real gain = norms_of(comm, change)[0] / disturbance;
  if (margin_of_bound * gain * errors.norms[0] > allowed) errors = multiply_under({.tightening = tightening, .error = allowed / gain}, y);
  errors.norms[0] *= gain;
  return errors;
}

} // namespace

ErrorScales error_scales(Mat A)
{
  const H2State &state = assembled_state(A);
  const Operator &op = state.op;
  const Comm comm(comm_of(A));
  const auto largest = [&](const Diagonal &values, Real if_absent) {
    if (!values) return if_absent;
    Real square = 0;
    for (const Scalar value : *values) square = std::max(square, squared(value));
    return std::sqrt(comm.max(square));
  };
  Real sparse = 0;
  if (state.sparse) check(MatNorm(state.sparse, NORM_INFINITY, &sparse));
  const Accuracy &accuracy = op.matrix->accuracy;
  const Real factor = std::abs(op.factor) * largest(op.left, 1) * largest(op.right, 1);
  return {factor * accuracy.norm + largest(op.diagonal, 0) + sparse, factor * accuracy.absolute_error, op.matrix->kernel().traits.exact,
          state.has_own_tolerance};
}

// With random signs |E x|^2 = sum c_j^2 x_j^2, where c_j are the norms of E's columns. By Cauchy-Schwarz that grows as the 4-norm of x,
// which is larger where a few entries hold most of x. A normal x, whose fourth moment is 3, gets |E|_F |x| / sqrt(n).
std::vector<Real> likely_errors(Mat A, bool transposed, ConstView X)
{
  const Operator &op = assembled_state(A).op;
  const auto &inner = transposed ? op.left : op.right, &outer = transposed ? op.right : op.left;
  const Comm comm(comm_of(A));
  const auto count = static_cast<Real>(std::max<PetscInt>(1, transposed ? A->rmap->N : A->cmap->N));
  Matrix scaled(inner ? X : ConstView());
  scale_columns(inner, scaled);
  const ConstView charges = inner ? scaled : X;
  std::vector<Real> errors = norms_of(comm, charges), inverses(X.rows);
  for (Index w = 0; w < X.rows; ++w) inverses[w] = errors[w] > 0 ? 1 / errors[w] : 0;
  std::vector<Real> moments = sums_of_runs(X.cols, long_run, X.rows, [&](Range run, std::vector<Real> &own) {
    for (const Index i : each(run))
      for (Index w = 0; w < X.rows; ++w) own[w] += std::pow(squared(inverses[w] * charges(w, i)), 2);
  });
  comm.sum_each(moments);
  const Real of_rows = outer ? norms_of(comm, {outer->data(), 1, length(*outer)})[0] / std::sqrt(count) : 1;
  for (Index w = 0; w < X.rows; ++w)
    errors[w] *= std::abs(op.factor) * of_rows * op.matrix->accuracy.absolute_error * std::pow(moments[w] / (3 * count), 0.25);
  return errors;
}

std::vector<Real> sample_residuals(Mat A, bool transposed, ConstView B, ConstView X, Index rows)
{
  const H2State &state = assembled_state(A);
  Matrix rest;
  if (state.sparse) {
    rest = Matrix(B);
    add_product(-1, state.sparse, transposed, X, rest);
    B = rest;
  }
  return transposed ? sample_distances(state.op.transposed(), B, X, rows) : sample_distances(state.op, B, X, rows);
}

bool is_tightest(const Accuracy &accuracy)
{
  return accuracy.tolerance <= (1 + rounding_noise) * tightest_tolerance;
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
    if (!is_tightest(before))
      within_memory_limit(comm, "A tighter compression", settings.memory_limit, state.op.bytes(),
                          [&] { tighter = compress(comm, state.problem, settings); });
  } catch (const Error &error) {
    if (error.fault != Fault::memory && error.fault != Fault::inaccurate) throw;
    obstacle = text("the solve needs a tolerance of ", settings.aim, ". ", error.what());
  }
  const bool gains = tighter && tighter->accuracy.measured_error <= std::max(before.measured_error, settings.aim);
  if (gains) state.op.matrix = tighter;
  state.resident = nullptr;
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
  ProductErrors result;
  for (Index w = 0; w < X.rows; ++w) {
    const ProductErrors errors =
        multiply_through(A, transposed, X.block(w, 0, 1, X.cols), Y.block(w, 0, 1, Y.cols), allowed[w], tightening);
    result.norms.push_back(errors.norms[0]);
    result.tightened = result.tightened || errors.tightened;
    if (!errors.obstacle.empty()) result.obstacle = errors.obstacle;
  }
  return result;
}

bool has_demand()
{
  return demand != nullptr;
}

void answer_demand(Mat A, bool transposed, ConstView X, View Y)
{
  if (demand == nullptr || !may_tighten(assembled_state(A), demand->tightening)) return;
  const Comm comm(comm_of(A));
  const std::vector<Real> sizes = norms_of(comm, Y);
  if (demand->disturbance > 0) {
    const PetscLayout rows = transposed ? A->cmap : A->rmap;
    for (Index i = 0; i < Y.cols; ++i)
      for (Index w = 0; w < Y.rows; ++w)
        Y(w, i) += demand->disturbance * sizes[w] / std::sqrt(rows->N) * random_sign(hash(demand->disturbed, w, rows->rstart + i));
    ++demand->disturbed;
    return;
  }
  std::vector<Real> allowed = sizes;
  for (Real &error : allowed) error = error > 0 ? demand->error * error : infinity;
  const ProductErrors errors = make_exact(A, transposed, X, Y, allowed, sizes, demand->tightening);
  ProductErrors &met = demand->met;
  for (Index w = 0; w < Y.rows; ++w)
    if (sizes[w] > 0) met.norms[0] = std::max(met.norms[0], errors.norms[w] / sizes[w]);
  met.tightened = met.tightened || errors.tightened;
  if (!errors.obstacle.empty()) met.obstacle = errors.obstacle;
}

} // namespace h2
