// The kernels of MatH2KernelType.
#pragma once

#include "kernels/radial.hpp"

namespace h2 {

class NamedKernel : public Kernel {
public:
  NamedKernel(KernelTraits::Formula formula, Index dim);

  std::string name() const override;
  void fill(PointsView rows, PointsView cols, View block) const override;
  void multiply(PointsView rows, PointsView cols, const BothWays &vectors) const override;
  Real reach(Real magnitude) const override;

private:
  Scalar from_distance(Real r) const;
  void count_entries(Index count) const;

  KernelName name_;
  Real length_;
  Radial radial_;
};

} // namespace h2
