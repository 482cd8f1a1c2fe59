// The polynomials up to a degree on a distributed set of points.
#pragma once

#include "core/points.hpp"
#include "sys/comm.hpp"

namespace h2 {

// Those of u = (x - centre) / scale, which lies in [-1, 1] on each axis of a box. They come by degree, and within one as
// u0 u0, u0 u1, ..., u1 u1, ...
class Monomials {
public:
  Monomials(const Bounds &box, Index degree); // throws if they are too many

  Index degree() const { return degree_; }
  Index size() const { return length(factors_); }
  const std::vector<Real> &centre() const { return centre_; }
  const std::vector<Real> &scale() const { return scale_; }

  Matrix at(PointsView points) const;           // a row for each
  Matrix gradients_at(PointsView points) const; // a row for each axis at each

private:
  struct Factors {
    Index monomial, axis; // an earlier one, times u on this axis
  };

  Index degree_;
  std::vector<Real> centre_, scale_;
  std::vector<Factors> factors_;
};

class Polynomials : public Monomials {
public:
  // Throws if they are dependent on the points. Collective.
  Polynomials(const Comm &comm, PointsView points, Index dim, Index degree);

  // This process's rows of an orthonormal basis.
  const Matrix &basis() const { return Q_; }

  // The coefficients of the polynomial nearest to some values on the points. Collective.
  std::vector<Scalar> fit(const Comm &comm, ConstView values) const;

private:
  Matrix Q_, L_; // the monomials are Q L^T
};

} // namespace h2
