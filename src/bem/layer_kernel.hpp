// A boundary operator as a kernel on the records of its panels.
#pragma once

#include "bem/known_entries.hpp"
#include "bem/layer.hpp"

namespace h2::bem {

// It serves one set of records, since it knows their near entries by number.
class LayerKernel : public PanelKernel {
public:
  // `is_symmetric` says that the rows and the columns are the same panels, and that nothing is differentiated.
  LayerKernel(const Layer &of, bool is_symmetric, bool has_negative_own);

  std::string name() const override;
  void fill(PointsView rows, PointsView cols, View block) const override;
  Rule rule_of(PointsView points, Index i) const override;
  std::vector<Entry> near_entries(PointsView rows, PointsView cols) const override;

private:
  void fill_near(PointsView rows, PointsView cols, std::span<const Place> near, View block) const;

  mutable KnownEntries known_;
};

} // namespace h2::bem
