#include "exec/cpu/anchors.hpp"

#include "exec/cpu/lanes.hpp"

#include <algorithm>
#include <numeric>
#include <span>

namespace h2::exec {

// Those of each degree are the ones before, each times the coordinates from its own last one on. The coordinates are scaled to [-1, 1].
void Anchors::list_monomials(const Real *axes, Index dim, Index degree)
{
  lagrange_.assign(size_, 1);
  std::vector<Index> last_axes{0};
  for (Index reached = 0, next = 0; reached < degree; ++reached)
    for (const Index end = length(last_axes); next < end; ++next)
      for (Index k = last_axes[next]; k < dim; ++k) {
        const std::span x(axes + k * size_, size_);
        const auto [low, high] = std::ranges::minmax(x);
        const Real scale = high > low ? 1 / (high - low) : 0;
        for (Index i = 0; i < size_; ++i) lagrange_.push_back(lagrange_[next * size_ + i] * ((x[i] - low) + (x[i] - high)) * scale);
        last_axes.push_back(k);
      }
}

// Gauss-Jordan elimination on the columns of monomials, which takes the largest entry of each.
bool Anchors::choose(const Real *axes, Index dim, Index size, Index candidates, Index degree)
{
  constexpr Real vanishing = 1e-8; // of a monomial on the points' box: its square is rounding
  size_ = size;
  list_monomials(axes, dim, degree);
  places_.assign(length(lagrange_) / size, none);
  const auto magnitude = [](Real value) { return std::abs(value); };
  bool is_determined = true;
  for (Index term = 0; term < terms(); ++term) {
    const std::span column(&lagrange_[term * size], size);
    const Index place = std::ranges::max_element(column.first(candidates), {}, magnitude) - column.begin();
    const Real pivot = column[place];
    if (std::abs(pivot) <= vanishing) {
      is_determined = is_determined && std::abs(std::ranges::max(column, {}, magnitude)) <= 2 * vanishing;
      std::ranges::fill(column, 0.0);
      continue;
    }
    places_[term] = place;
    for (Real &value : column) value /= pivot;
    for (Index other = 0; other < terms(); ++other)
      if (const Real factor = lagrange_[other * size + place]; other != term)
        for (Index i = 0; i < size; ++i) lagrange_[other * size + i] -= factor * column[i];
  }
  return is_determined;
}

void Anchors::lay_out(const Real *matrix, const Real *nuggets, Index padded_size, Real *lagrange, Real *halves) const
{
  std::vector<Real> column(padded_size);
  for (Index term = 0; term < terms(); ++term) {
    const Index a = places_[term];
    for (Index i = 0; i < size_; ++i) column[i] = a != none ? matrix[lanes::place_of(i, a)] : 0;
    for (Index other = 0; other < terms() && a != none; ++other) {
      if (places_[other] == none) continue;
      const Real half = (matrix[lanes::place_of(places_[other], a)] + (other == term ? nuggets[a] : 0)) / 2;
      for (Index i = 0; i < size_; ++i) column[i] -= half * lagrange_[other * size_ + i];
    }
    for (Index i = 0; i < padded_size; ++i) {
      lagrange[(term * padded_size + i) * lanes::count] = i < size_ ? lagrange_[term * size_ + i] : 0;
      halves[(term * padded_size + i) * lanes::count] = column[i];
    }
  }
}

// An anchor's own difference is 0, and so is its weight at first. No other anchor's function sees it.
void Anchors::complete(Real *weights, Index count) const
{
  for (Index term = 0; term < terms(); ++term)
    if (places_[term] != none) weights[places_[term]] -= std::transform_reduce(weights, weights + count, &lagrange_[term * size_], 0.0);
}

} // namespace h2::exec
