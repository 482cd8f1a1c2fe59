// What the user asks of the targets: at points or over cells, in the units of the values, and with or without the nugget.
//
// Under the logarithm the field in those units is exp(f + nugget / 2), which is the mean of a measurement given f. So its
// mean does not depend on whether the nugget is included. What takes a team is collective.
#pragma once

#include "gp/cells.hpp"
#include "gp/distribution.hpp"
#include "gp/posterior.hpp"

namespace h2::gp {

// Borrows the posterior.
class Forecast {
public:
  Forecast(const Team &team, const Posterior &posterior, const Sites &targets, const CellShape &shape, const CellParts &parts,
           bool includes_nugget);

  std::vector<Real> means(const Team &team);
  std::vector<Real> deviations(const Team &team, bool exact);
  Matrix covariance(const Team &team);
  Matrix sample(const Team &team, Index seed, Range numbers);

  // Of the mean over all targets, which count by their areas if there are no `shares`.
  Moments region(const Team &team, std::span<const Real> shares);

private:
  bool has_cells() const { return cells_.size() < cells_.nodes.size(); }
  bool is_log() const { return transform_ == Transform::log; }
  Average average(Index cell, std::span<const Real> weights) const;
  const std::vector<Real> &node_deviations(const Team &team, bool exact);
  std::vector<Real> node_means(const Team &team);
  std::vector<Real> with_means(const Team &team, std::vector<Real> weights);
  Matrix averaged(Matrix at_nodes) const;

  Transform transform_;
  Real nugget_, added_; // the latter is 0 unless it is included
  Cells cells_;
  Prediction prediction_;                       // at the nodes, on the model's scale
  std::array<std::vector<Real>, 2> deviations_; // likewise: the local and the exact ones, once they are found
};

} // namespace h2::gp
