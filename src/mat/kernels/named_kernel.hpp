// The kernels of MatH2KernelType.
#pragma once

#include "mat/kernels/radial.hpp"

namespace h2 {

// In the order of MatH2KernelType.
enum class KernelName { gaussian, exponential, matern32, matern52, laplace_3d, laplace_2d, helmholtz_3d };

class NamedKernel : public Kernel {
public:
  NamedKernel(KernelName name, Real length_scale, Index dim);

  KernelName type() const { return name_; }
  Real length_scale() const { return length_; }
  bool is_covariance() const { return name_ <= KernelName::matern52; }
  bool is_real() const { return name_ != KernelName::helmholtz_3d; }

  std::string name() const override;
  void fill(PointsView rows, PointsView cols, View block) const override;
  bool is_built_in() const override { return true; }
  bool can_multiply() const override { return !is_complex && radial_.profile != Profile::distance; }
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
