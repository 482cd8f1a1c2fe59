#include "pc/gaussian.hpp"

#include "core/random.hpp"
#include "pc/lanczos.hpp"

#include <numeric>

namespace h2 {

namespace {

const FactoredSmoother &factored(const Level &level)
{
  return dynamic_cast<const FactoredSmoother &>(*level.smoother);
}

// X = sum_l U_0 ... U_{l-1} X_l, where term(level, X_l) is called from the top down.
template <class Term>
void sum_over_levels(const Hierarchy &hierarchy, View X, Term &&term)
{
  for (Index l = length(hierarchy.levels) - 1; l >= 0; --l) {
    const Level &level = hierarchy.levels[l];
    const View x = l == 0 ? X : level.x.reshape(X.rows, level.own_size);
    term(l, x);
    if (level.transfer) level.transfer->prolong_add(false, hierarchy.levels[l + 1].x, x);
  }
}

// For M A, from G Z.
Lanczos start_lanczos(const Hierarchy &hierarchy, Index width, std::uint64_t seed)
{
  const std::vector<Level> &levels = hierarchy.levels;
  Matrix start(width, levels[0].own_size);
  sum_over_levels(hierarchy, start, [&](Index l, View x) { factored(levels[l]).draw(hash(seed, l), x); });
  const auto M = [&](ConstView B, View X) {
    for (Index l = 1; l < length(levels); ++l)
      levels[l - 1].transfer->restrict_to(false, l == 1 ? B : ConstView(levels[l - 1].b.view()),
                                          levels[l].b.reshape(B.rows, levels[l].own_size));
    sum_over_levels(hierarchy, X, [&](Index l, View x) {
      levels[l].smoother->apply(false, l == 0 ? B : ConstView(levels[l].b.view()), x);
      scale(1 / levels[l].damping, x);
    });
  };
  return {hierarchy.tree->comm(), [&](ConstView X, View Y) { levels[0].A->multiply(false, X, Y); }, M, std::move(start)};
}

// f(T) e_1 for the tridiagonal matrix of one vector.
template <class Function>
std::vector<Real> first_column(const Lanczos &lanczos, Index vector, Function &&f)
{
  const auto [values, vectors] = lanczos.spectrum(vector);
  const Index n = length(values);
  std::vector<Real> column(n);
  for (Index j = 0; j < n; ++j) {
    require(values[j] > 0, Fault::breakdown, "The preconditioned matrix has the eigenvalue ", values[j]);
    for (Index i = 0; i < n; ++i) column[i] += vectors[i + j * n] * f(values[j]) * vectors[j * n];
  }
  return column;
}

constexpr int most_steps = 300;

Error too_slow()
{
  return {Fault::inaccurate, text("The Lanczos process took over ", most_steps, " steps. Raise -pc_h2mg_neighbors or -pc_h2mg_rank")};
}

// z^H f(C) z for each of a block of probes, by Gauss quadrature. The inner product of A supplies one factor C.
template <class Function>
std::vector<Real> quadratic_forms(const Lanczos &lanczos, Index width, Function &&f)
{
  std::vector<Real> forms(width);
  for (Index w = 0; w < width; ++w) {
    const std::vector<Real> column = first_column(lanczos, w, [&](Real value) { return f(value) / value; });
    if (!column.empty()) forms[w] = std::pow(lanczos.start_norm(w), 2) * column[0];
  }
  return forms;
}

Real sum_of(const std::vector<Real> &values)
{
  return std::accumulate(values.begin(), values.end(), 0.0);
}

} // namespace

Real log_determinant_bound(const Hierarchy &hierarchy)
{
  Real sum = 0;
  for (const Level &level : hierarchy.levels) sum += factored(level).log_determinant();
  return hierarchy.tree->comm().sum(sum);
}

Estimate log_determinant_correction(const Hierarchy &hierarchy, Index probes)
{
  constexpr Index widest = 16;
  const auto f = [](Real value) { return std::log(value) - (value - 1); };
  Real total = 0, total_of_squares = 0, truncation = 0;
  for (Index done = 0; done < probes; done += widest) {
    const Index width = std::min(widest, probes - done);
    Lanczos lanczos = start_lanczos(hierarchy, width, hash(done, -1));
    Real sum = 0, change = infinity;
    for (int step = 0; step < 2 || change > 1e-3 * std::abs(sum) + 1e-9; ++step) {
      if (step == most_steps) throw too_slow();
      lanczos.step();
      const Real next = sum_of(quadratic_forms(lanczos, width, f));
      change = std::abs(next - sum), sum = next;
    }
    total += sum, truncation += change;
    total_of_squares += sum_of(quadratic_forms(lanczos, width, [&](Real value) { return f(value) * f(value); }));
  }
  // A normal probe's variance is 2 trace f(C)^2, which the same probes estimate far better than their spread would.
  const auto count = static_cast<Real>(probes);
  return {total / count, (std::sqrt(2 * total_of_squares) + truncation) / count};
}

void draw_sample(const Hierarchy &hierarchy, Index seed, View x)
{
  Lanczos lanczos = start_lanczos(hierarchy, 1, hash(seed));
  std::vector<Matrix> images;
  std::vector<Real> weights;
  while (!lanczos.is_exhausted(0) && (weights.empty() || std::abs(weights.back()) > 1e-8)) {
    if (length(images) == most_steps) throw too_slow();
    images.push_back(lanczos.image());
    lanczos.step();
    weights = first_column(lanczos, 0, [](Real value) { return 1 / std::sqrt(value); });
  }
  set_zero(x);
  for (Index j = 0; j < length(weights); ++j) add(lanczos.start_norm(0) * weights[j], images[j], x);
}

} // namespace h2
