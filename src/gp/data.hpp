// The measurements, their places in space, and the terms of the trend.
#pragma once

#include "gp/model.hpp"

namespace h2::gp {

// Points as the user gives them.
struct Sites {
  Index dim = 0, width = 0;
  std::vector<Real> coordinates, covariates;

  Index size() const { return dim == 0 ? 0 : length(coordinates) / dim; }
};

struct Measurements {
  Sites sites;
  std::vector<Real> values, noise; // variances, which may be zero
};

// Turns sites into what the model sees of them, relative to the middle of the data.
class Frame {
public:
  Frame(const Model &model, const Sites &data);

  Index dim() const { return box_.dim(); }

  // Where distances are Euclidean: longitude and latitude become three coordinates, in km.
  Points positions(const Sites &sites) const;

  // The terms of the trend, one in each row.
  Matrix terms(const Sites &sites) const;

  // The distance across the data along each axis that can have a length, and along the diagonal.
  std::vector<Real> extents() const;
  Real diameter() const;

private:
  void cut_at_widest_gap(const Sites &data);

  Trend trend_;
  bool geographic_;
  Bounds box_, covariate_box_;
};

// The values are held less their trend of ordinary least squares, so that a large mean costs no digits.
class Data {
public:
  Data(const Model &form, const Measurements &measurements);

  Model model;
  Frame frame;
  Points positions;
  std::vector<Real> noise;
  Matrix sides;      // the terms F, made orthonormal, and then the values, as rows
  Matrix term_basis; // orthonormal terms = term_basis times the frame's
  Matrix first_beta; // the ordinary trend, as a row
  Real spread = 0;   // the values' variance around it

  Index size() const { return positions.size(); }
  Index term_count() const { return term_basis.rows(); }
  Matrix terms(const Sites &sites) const;

  // Parameters of the model's shape, from the data's extent and spread.
  Parameters guess() const;
};

} // namespace h2::gp
