// The derivatives of a tabulated function f.
//
// Each piece's polynomial is differentiated, which leaves an error of some epsilon |f| / r in f'. That is too much near 0, unless f
// vanishes there. So the pieces near 0 take their derivatives from one polynomial in r, on the longest [0, R] on which it matches f.
#include "kernels/chebyshev.hpp"

namespace h2 {

namespace {

using chebyshev::Series;

// Calls visit(piece, low, high) for each piece that has no halves, with its ends in r^2.
template <class Visit>
void for_each_piece(const RadialTable &table, Visit &&visit)
{
  std::vector<std::pair<Real, Real>> ends(table.pieces());
  for (Index piece = 0; piece < table.pieces(); ++piece) {
    if (piece < table.roots) ends[piece] = {std::pow(table.start_of(piece), 2), std::pow(table.start_of(piece + 1), 2)};
    const auto [low, high] = ends[piece];
    if (const Index half = table.halves[piece]; half == 0) visit(piece, low, high);
    else ends[half] = {low, (low + high) / 2}, ends[half + 1] = {(low + high) / 2, high};
  }
}

// f'(r) / r = 2 df / d(r^2), with room for the most terms.
RadialTable differentiate(const RadialTable &table)
{
  RadialTable result = table;
  result.at_zero = 0;
  result.terms = RadialTable::most_terms;
  result.coefficients.assign(result.parts * result.terms * result.pieces(), 0);
  for_each_piece(table, [&](Index piece, Real low, Real high) {
    for (Index part = 0; part < table.parts && piece > 0; ++part)
      for (Index k = 1; k < table.terms; ++k)
        result.coefficients[(part * result.terms + k - 1) * result.pieces() + piece] =
            4 * static_cast<Real>(k) * table.row(part, k)[piece] / (high - low);
  });
  return result;
}

Scalar value_of(const Series &series, Real t)
{
  Scalar next = 0, after = 0;
  for (Index k = chebyshev::nodes - 1; k > 0; --k) after = std::exchange(next, series[k] + 2 * t * next - after);
  return series[0] + t * next - after;
}

Series derivative_of(const Series &series)
{
  Series result{};
  for (Index k = chebyshev::nodes - 1; k > 0; --k)
    result[k - 1] = (k + 1 < chebyshev::nodes ? result[k + 1] : 0) + 2 * static_cast<Real>(k) * series[k];
  result[0] /= 2;
  return result;
}

// (p(t) - p(-1)) / (1 + t), from t T_k = (T_{k - 1} + T_{k + 1}) / 2.
Series quotient_of(const Series &series)
{
  Series result{};
  for (Index k = chebyshev::nodes - 1; k > 0; --k)
    result[k - 1] = 2.0 * (series[k] - result[k]) - (k + 1 < chebyshev::nodes ? result[k + 1] : 0);
  result[0] /= 2;
  return result;
}

// f'(r) = slope + r p(r) on [0, R].
class NearZero {
public:
  explicit NearZero(const RadialTable &table)
  {
    for (Real R = table.start_of(table.roots - 1); R > table.start_of(1); R /= 2) {
      Series values{};
      for (Index j = 0; j < chebyshev::nodes; ++j) values[j] = table(std::max(chebyshev::node(j, 0, R), table.start_of(0)));
      size_ = std::abs(std::ranges::max(values, {}, [](Scalar value) { return std::abs(value); }));
      const Series series = chebyshev::series_of(values);
      if (chebyshev::noise_of(series) <= epsilon * size_) {
        fit(series, R);
        return;
      }
    }
  }

  // Whether it is more accurate there than the table's own piece.
  bool serves(Real r, Scalar value) const { return r <= end_ && std::abs(value) * end_ > size_ * r; }

  Scalar derivative(int order, Real r) const
  {
    const Real t = 2 * r / end_ - 1, rate = 2 / end_;
    return order == 1 ? slope_ / r + rate * rate * value_of(p_, t) : (rate * rate * rate * value_of(p_slope_, t) - slope_ / (r * r)) / r;
  }

private:
  void fit(Series series, Real R)
  {
    Index terms = chebyshev::nodes;
    while (terms > 1 && std::abs(series[terms - 1]) <= epsilon * size_) series[--terms] = 0;
    const Series slopes = derivative_of(series);
    const Scalar at_zero = value_of(slopes, -1);
    // A slope at 0 that the rounding of the terms explains, each times |T_k'(-1)| = k^2, is that of a smooth function.
    if (std::abs(at_zero) > std::pow(terms + 1, 3) * epsilon * size_) slope_ = at_zero * (2 / R);
    end_ = R;
    p_ = quotient_of(slopes);
    p_slope_ = derivative_of(p_);
  }

  Real end_ = 0, size_ = 0; // R, and the largest |f| up to there
  Scalar slope_ = 0;
  Series p_{}, p_slope_{}; // in t, from -1 to 1
};

} // namespace

std::array<RadialTable, 3> with_derivatives(const RadialTable &table)
{
  std::array<RadialTable, 3> tables{table, differentiate(table), {}};
  tables[2] = differentiate(tables[1]);
  const NearZero near_zero(table);
  for_each_piece(table, [&](Index piece, Real low, Real high) {
    if (!near_zero.serves(std::sqrt(high), table(std::sqrt(low)))) return;
    for (const int order : {1, 2}) {
      Series values{};
      for (Index j = 0; j < chebyshev::nodes; ++j)
        values[j] = near_zero.derivative(order, std::sqrt(piece == 0 ? high : chebyshev::node(j, low, high)));
      tables.at(order).set_piece(piece, chebyshev::powers_of(chebyshev::series_of(values), RadialTable::most_terms));
    }
  });
  return tables;
}

} // namespace h2
