#include "pc/gaussian.hpp"

#include "core/random.hpp"
#include "pc/cycle.hpp"
#include "pc/lanczos.hpp"

#include <numeric>

namespace h2 {

namespace {

// X = G Z, from level l up.
void draw_from(const Hierarchy &hierarchy, Index l, std::uint64_t seed, View X)
{
  hierarchy.levels[l].factored->draw([&](View coarse) { draw_from(hierarchy, l + 1, seed, coarse); }, hash(seed, l), X);
}

// For M A, from G Z.
Lanczos start_lanczos(const Hierarchy &hierarchy, Index width, std::uint64_t seed)
{
  Matrix start(width, hierarchy.levels[0].own_size);
  draw_from(hierarchy, 0, seed, start);
  return {hierarchy.tree->comm(), [&](ConstView X, View Y) { hierarchy.levels[0].A->multiply(false, X, Y); },
          [&](ConstView B, View X) { additive_cycle(hierarchy, false, B, X); }, std::move(start)};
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
  for (const Level &level : hierarchy.levels) sum += level.factored != nullptr ? level.factored->log_determinant() : 0;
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
