// A matrix of another type as a Kernel. A MATDENSE is read in place; of any other, each process copies its rows.
#pragma once

#include "kernels/kernel.hpp"
#include "mat/foreign/row_cache.hpp"
#include "sys/petsc.hpp"

namespace h2 {

class ForeignKernel : public Kernel {
public:
  explicit ForeignKernel(Mat B); // collective

  // Valid while B is unchanged.
  const DenseRows &rows() const { return rows_; }

  std::string name() const override;
  void fill(PointsView rows, PointsView cols, View block) const override;
  void acquire(PointsView rows, PointsView cols) const override;
  void begin_loan() const override { cache_.begin_loan(); }
  void end_loan() const override { cache_.end_loan(); }

private:
  void require_unchanged() const;

  Owned<Mat> B_;
  PetscObjectState state_ = 0;
  Matrix copy_;
  DenseRows rows_;
  mutable RowCache cache_;
};

} // namespace h2
