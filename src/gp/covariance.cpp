#include "gp/covariance.hpp"

#include "core/dense.hpp"
#include "core/scratch.hpp"

#include <numeric>
#include <utility>

namespace h2::gp {

namespace {

// The coordinates that have one of a term's lengths.
Range coordinates_of(const Term &term, Index axis, Index dim)
{
  if (term.lengths.size() == 1) return {0, dim};
  return {std::accumulate(term.widths.begin(), term.widths.begin() + axis, Index{0}), term.widths[axis]};
}

Real mean_log_length(const Term &term)
{
  Real sum = 0;
  for (const Real each_length : term.lengths) sum += std::log(each_length);
  return sum / static_cast<Real>(length(term.lengths));
}

// block(i, j) = the sum, over the coordinates a of the range, of (x_a - y_a) (x_b - y_b) for b = a + shift.
void fill_offset_products(Range coordinates, Index shift, PointsView rows, PointsView cols, View block)
{
  set_zero(block);
  std::vector<Real> first(rows.size), second(rows.size);
  for (const Index a : each(coordinates)) {
    for (Index i = 0; i < rows.size; ++i) {
      first[i] = rows[i][a];
      second[i] = rows[i][a + shift];
    }
    for (Index j = 0; j < cols.size; ++j) {
      const Real y_first = cols[j][a], y_second = cols[j][a + shift];
      Scalar *column = block.column(j);
      for (Index i = 0; i < rows.size; ++i) column[i] += (first[i] - y_first) * (second[i] - y_second);
    }
  }
}

} // namespace

Covariance::Covariance(Parameters parameters, Index dim, std::vector<Variable> variables)
    : parameters_(std::move(parameters)), dim_(dim), variables_(std::move(variables))
{
  const std::vector<Term> &terms = parameters_.terms;
  leading_ = std::ranges::min_element(terms, {}, mean_log_length) - terms.begin();
  for (Index t = 0; t < length(terms); ++t) {
    const auto varies = [&](Kind kind) {
      return std::ranges::any_of(variables_, [&](const Variable &one) { return one.kind == kind && one.term == t; });
    };
    functions_.push_back({dim * ((t + length(terms) - leading_) % length(terms)), shape(t).values(),
                          varies(Kind::length) || varies(Kind::angle) ? shape(t).by_length() : nullptr,
                          varies(Kind::smoothness) ? shape(t).by_smoothness() : nullptr});
  }
}

Points Covariance::records(const Points &positions) const
{
  Points result(dim_ * length(functions_));
  result.ids = positions.ids;
  result.records.resize(result.stride * positions.size());
  for (Index t = 0; t < length(functions_); ++t) {
    const Term &term = parameters_.terms[t];
    std::vector<Real> lengths(dim_);
    for (Index axis = 0; axis < length(term.lengths); ++axis)
      for (const Index a : each(coordinates_of(term, axis, dim_))) lengths[a] = term.lengths[axis];
    const Real radians = Variable{Kind::angle}.coordinate(term.angle.value_or(0)), cosine = std::cos(radians), sine = std::sin(radians);
    for (Index i = 0; i < positions.size(); ++i) {
      const Real *x = positions[i];
      Real *u = &result.records[i * result.stride + functions_[t].offset];
      for (Index a = 0; a < dim_; ++a) u[a] = x[a] / lengths[a];
      if (!term.angle) continue;
      u[0] = (cosine * x[0] + sine * x[1]) / lengths[0];
      u[1] = (cosine * x[1] - sine * x[0]) / lengths[1];
    }
  }
  return result;
}

PointsView Covariance::part(PointsView records, Index term) const
{
  if (records.size > 0) records.records += functions_[term].offset;
  return records;
}

std::vector<Real> Covariance::with_nugget(std::vector<Real> noise) const
{
  for (Real &variance : noise) variance += parameters_.nugget;
  return noise;
}

void Covariance::fill_term(const Kernel &function, Index term, PointsView rows, PointsView cols, View block) const
{
  if (block.count() == 0) return;
  function.fill(part(rows, term), part(cols, term), block);
  scale(parameters_.terms[term].variance, block);
}

void Covariance::fill(PointsView rows, PointsView cols, View block) const
{
  fill_term(*functions_[0].values, 0, rows, cols, block);
  for (Index t = 1; t < length(functions_); ++t) {
    const Scratch more(rows.size, cols.size);
    fill_term(*functions_[t].values, t, rows, cols, more);
    add(1, more, block);
  }
}

void Covariance::fill_lower(PointsView points, View block) const
{
  constexpr Index width = 16; // of the panels, each of which starts at the diagonal
  for (Index first = 0; first < points.size; first += width) {
    const Range rows{first, points.size - first}, cols{first, std::min(width, rows.size)};
    const Scratch panel(rows.size, cols.size);
    fill(points.slice(rows), points.slice(cols), panel);
    copy(panel, block.block(first, first, rows.size, cols.size));
  }
}

void Covariance::fill_with_noise(PointsView points, std::span<const Real> noise, View block) const
{
  fill(points, points, block);
  for (Index i = 0; i < points.size; ++i) block(i, i) += noise[points.ids[i]];
}

// With d the offset of two records and `radial` = -k'(s) / s, a length's derivative is radial d_a^2, and the angle's is
// radial d_0 d_1 (l_0 / l_1 - l_1 / l_0).
void Covariance::fill_directional(const Variable &variable, PointsView rows, PointsView cols, ConstView radial, View block) const
{
  const std::vector<Real> &lengths = parameters_.terms[variable.term].lengths;
  const bool turns = variable.kind == Kind::angle;
  fill_offset_products(coordinates_of(parameters_.terms[variable.term], variable.axis, dim_), turns ? 1 : 0, part(rows, variable.term),
                       part(cols, variable.term), block);
  const Real factor = turns ? lengths[0] / lengths[1] - lengths[1] / lengths[0] : 1;
  for (Index i = 0; i < block.count(); ++i) block.data[i] *= factor * radial.data[i];
}

void Covariance::differentiate(Range which, PointsView rows, PointsView cols, const std::function<void(Index, ConstView)> &visit) const
{
  const Scratch block(rows.size, cols.size), radial(rows.size, cols.size);
  Index term_of_radial = none;
  for (const Index i : each(which)) {
    const Variable &variable = variables_[i];
    const Index t = variable.term;
    const Functions &functions = functions_[t];
    if (variable.kind == Kind::nugget) continue;
    if (variable.kind == Kind::variance) fill_term(*functions.values, t, rows, cols, block);
    else if (variable.kind == Kind::smoothness) fill_term(*functions.by_smoothness, t, rows, cols, block);
    else if (length(parameters_.terms[t].lengths) == 1) fill_term(*functions.by_length, t, rows, cols, block);
    else {
      if (std::exchange(term_of_radial, t) != t) {
        constexpr Real tiny = 1e-200; // where points coincide, any finite number will do
        fill_term(*functions.by_length, t, rows, cols, radial);
        fill_offset_products({0, dim_}, 0, part(rows, t), part(cols, t), block);
        for (Index k = 0; k < block.count(); ++k) radial.data[k] /= std::real(block.data[k]) + tiny;
      }
      fill_directional(variable, rows, cols, radial, block);
    }
    visit(i, block);
  }
}

Covariance Covariance::term_of(Index i) const
{
  const auto [kind, term, axis] = variables_[i];
  return {{{parameters_.terms[term]}}, dim_, {{kind, 0, axis}}};
}

Covariance::Radial Covariance::radial() const
{
  std::vector<std::pair<Formula, Real>> parts; // with their variances
  for (Index t = 0; t < length(functions_); ++t) {
    const Term &term = parameters_.terms[t];
    if (term.lengths.size() > 1) return {};
    parts.emplace_back(shape(t).formula(), term.variance);
    parts.back().first.length = term.lengths[0] / parameters_.terms[leading_].lengths[0];
  }
  return [parts](Real s) {
    Real value = 0;
    for (const auto &[formula, variance] : parts) value += variance * std::real(formula(s));
    return value;
  };
}

Covariance::Radial Covariance::radial_derivative(Index i) const
{
  const Term &term = parameters_.terms[leading_];
  if (variables_[i] != Variable{Kind::length, leading_} || term.lengths.size() > 1) return {};
  return [variance = term.variance, k = shape(leading_)](Real s) { return variance * k.slope(s); };
}

Points select(PointsView points, std::span<const Index> indices)
{
  Points chosen(points.stride);
  chosen.reserve(length(indices));
  for (const Index i : indices) chosen.append(points, i);
  return chosen;
}

} // namespace h2::gp
