#include "gp/variogram.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "gp/whole_tree.hpp"

namespace h2::gp {

namespace {

Points sample_of(const Points &records)
{
  constexpr Index most_points = 10000; // whose pairs take under a second
  std::vector<Index> chosen;
  for (Index i = 0; i < records.size(); ++i)
    if (random_below(records.size(), hash(i)) < most_points) chosen.push_back(i);
  return select(records, chosen);
}

// In units of the first length. Few pairs are further apart than a third of the diameter, and after some lengths nothing changes.
Real reach_of(const Covariance &covariance, PointsView places)
{
  constexpr Real lengths_shown = 6;
  Bounds box(covariance.dim());
  for (Index i = 0; i < places.size; ++i) box.include(places[i]);
  const std::vector<Term> &terms = covariance.parameters().terms;
  Real longest = 1;
  for (const Term &term : terms)
    for (Index axis = 0; axis < length(terms[0].lengths); ++axis)
      longest = std::max(longest, term.lengths[axis % length(term.lengths)] / terms[0].lengths[axis]);
  return std::min(box.diameter() / 3, lengths_shown * longest);
}

// The residuals of the orthonormal terms F have the covariance (I - F^T F) A (I - F^T F). So the squared difference of two gains
// (f_i - f_j)^T (g_i - g_j) in the mean, for the columns g of this matrix: F A F^T F - 2 F A.
Matrix effect_of_trend(const Team &team, const Matrices &matrices, const Data &data, const Covariance &covariance)
{
  const Matrix F(rows_of(data.sides, {0, data.term_count()}));
  const bool has_only_constant = F.rows() == (data.model.trend == Trend::none ? 0 : 1); // which cancels in a difference
  if (has_only_constant) return {0, data.size()};
  const Points records = covariance.records(data.positions);
  const std::vector<Real> noise = covariance.with_nugget(data.noise);
  Matrix images = matrices.cross_product(team, covariance, records, records, F);
  for (Index i = 0; i < data.size(); ++i) add(noise[i], F.view().columns(i, 1), images.view().columns(i, 1));
  Matrix G = product(product(images, F, Op::transpose), F);
  add(-2, images, G);
  return G;
}

} // namespace

Variogram variogram(const Team &team, const Matrices &matrices, const Data &data, const Parameters &parameters, Index bins)
{
  const Covariance covariance(parameters, data.positions.stride);
  const Points records = sample_of(covariance.records(data.positions));
  const PointsView places = covariance.part(records, 0);
  const std::vector<Real> noise = covariance.with_nugget(data.noise);
  const Real reach = reach_of(covariance, places), unit = parameters.terms[0].lengths[0], sill = parameters.variance();
  const Matrix G = effect_of_trend(team, matrices, data, covariance);

  const Pieces pieces{records.size(), 32};
  constexpr Index sums_in_a_bin = 4; // in the order of the result's members
  Matrix sums = Matrix::zeros(sums_in_a_bin * bins, pieces.count());
  team.share(pieces.count(), 64, [&](Index piece) {
    const Range rows = pieces[piece];
    const Scratch K(rows.size, rows.end());
    covariance.fill(records.view().slice(rows), records.view().slice({0, rows.end()}), K);
    for (Index j = 0; j < rows.end(); ++j)
      for (Index i = std::max(rows.first, j + 1); i < rows.end(); ++i) {
        const Real distance = std::sqrt(squared_distance(places[i], places[j], covariance.dim()));
        if (!(distance < reach)) continue;
        const Index a = records.ids[i], b = records.ids[j];
        const Index bin = std::min(static_cast<Index>(distance / reach * static_cast<Real>(bins)), bins - 1);
        Scalar *sum = &sums(sums_in_a_bin * bin, piece);
        sum[0] += 1;
        sum[1] += unit * distance;
        sum[2] += squared(data.sides(data.term_count(), a) - data.sides(data.term_count(), b)) / 2;
        sum[3] += sill - K(i - rows.first, j) + (noise[a] + noise[b]) / 2;
        for (Index k = 0; k < G.rows(); ++k) sum[3] += (data.sides(k, a) - data.sides(k, b)) * (G(k, a) - G(k, b)) / 2.0;
      }
  });
  team.sum(sums);

  Variogram result{unit * reach, {}, {}, {}, {}};
  for (Index bin = 0; bin < bins; ++bin) {
    std::array<Real, sums_in_a_bin> total{};
    for (Index piece = 0; piece < pieces.count(); ++piece)
      for (Index k = 0; k < sums_in_a_bin; ++k) total[k] += std::real(sums(sums_in_a_bin * bin + k, piece));
    const Real count = std::max(total[0], 1.0);
    result.pairs.push_back(total[0]);
    result.distances.push_back(total[1] / count);
    result.empirical.push_back(total[2] / count);
    result.expected.push_back(total[3] / count);
  }
  return result;
}

} // namespace h2::gp
