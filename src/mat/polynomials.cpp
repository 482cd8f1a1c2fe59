#include "mat/polynomials.hpp"

#include "core/dense.hpp"
#include "tree/splitting.hpp"

namespace h2 {

Polynomials::Polynomials(const Comm &comm, PointsView points, Index dim, Index degree) : degree_(degree)
{
  const Bounds bounds = bound_points(comm, dim, {points});
  Real noise = rounding_noise; // that the coordinates' own rounding leaves in u
  for (Index k = 0; k < dim; ++k) {
    centre_.push_back(bounds.empty() ? 0 : bounds.low(k) + bounds.side(k) / 2);
    scale_.push_back(!bounds.empty() && bounds.side(k) > 0 ? bounds.side(k) / 2 : 1);
    noise = std::max(noise, 8 * epsilon * std::abs(centre_[k]) / scale_[k]);
  }
  list_monomials(dim, comm.sum(points.size));
  Q_ = Matrix(points.size, size());
  L_ = Matrix::zeros(size(), size());
  for (Index i = 0; i < points.size; ++i) monomials_at(points[i], &Q_(i, 0), points.size);

  for (Index j = 0; j < size(); ++j) { // Gram-Schmidt, twice
    const View column = Q_.view().columns(j, 1);
    const Real before = std::sqrt(comm.sum(squared_norm(column)));
    for (int pass = 0; pass < 2; ++pass) {
      std::vector<Scalar> along(j);
      for (Index k = 0; k < j; ++k) along[k] = dot(Q_.view().columns(k, 1), column);
      comm.sum_each(along);
      for (Index k = 0; k < j; ++k) add(-along[k], Q_.view().columns(k, 1), column), L_(j, k) += along[k];
    }
    const Real after = std::sqrt(comm.sum(squared_norm(column)));
    require(after > noise * before, Fault::wrong_argument, "The polynomials of degree ", degree, " are dependent on these points, which lie ",
            "on a line, a plane or another algebraic surface. Lower the degree, or give the points in fewer coordinates");
    L_(j, j) = after;
    h2::scale(1 / after, column);
  }
}

void Polynomials::list_monomials(Index dim, Index count)
{
  constexpr Index most = 128; // each box of a cycle passes them all on
  factors_.push_back({none, 0});
  for (Index degree = 1, first = 0; degree <= degree_; ++degree) {
    const Index end = size();
    for (; first < end && size() <= most; ++first)
      for (Index axis = factors_[first].axis; axis < dim; ++axis) factors_.push_back({first, axis});
    require(size() <= most, Fault::out_of_range, "A tail of degree ", degree_, " in ", dim, " dimensions has over ", most, " terms");
  }
  require(size() <= count, Fault::wrong_size, "A tail of degree ", degree_, " in ", dim, " dimensions needs at least ", size(),
          " points, but there are ", count);
}

void Polynomials::monomials_at(const Real *point, Scalar *values, Index stride) const
{
  values[0] = 1;
  for (Index j = 1; j < size(); ++j) {
    const auto [monomial, axis] = factors_[j];
    values[j * stride] = values[monomial * stride] * ((point[axis] - centre_[axis]) / scale_[axis]);
  }
}

std::vector<Scalar> Polynomials::fit(const Comm &comm, ConstView values) const
{
  std::vector<Scalar> coefficients(size());
  const View row(coefficients.data(), 1, size());
  multiply_add(1, values, Q_, Op::plain, row);
  comm.sum_each(coefficients);
  solve_lower_from_right(L_, Op::plain, row);
  return coefficients;
}

Scalar Polynomials::evaluate(const Scalar *coefficients, const Real *point) const
{
  std::vector<Scalar> values(size());
  monomials_at(point, values.data(), 1);
  return dot({values.data(), 1, size()}, {coefficients, 1, size()});
}

} // namespace h2
