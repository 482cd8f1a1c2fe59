// Finds the basis of one cell from samples of its far field, and checks it on fresh ones.
#pragma once

#include "core/pivoted_lq.hpp"
#include "mat/compress/far_sampler.hpp"

namespace h2 {

class Skeletonizer {
public:
  // The cells are rows of K, or its columns if `of_columns`. `effort` multiplies the sizes of the samples.
  Skeletonizer(const Kernel &kernel, bool of_columns, Index effort) : kernel_(kernel), of_columns_(of_columns), effort_(effort) {}

  struct Task {
    Index cell;
    PointsView active;
    const std::vector<Real> &weights; // the norm of the basis function that each active point stands for
    bool whole_row;
    Real allowed_error;  // in the Frobenius norm, over all the cell's points and its whole far field
    Real relative_error; // a second limit, as a part of that far field's norm; may be infinite
    Real column_error;   // a third, as a part of each of its columns; may be infinite
  };

  // The sampler has selected the cell.
  Basis skeletonize(const Task &task, FarSampler &sampler);

private:
  struct Sketch {
    View Y;
    std::uint64_t seed;
    Index folded = 0;
  };

  template <class Visit>
  void for_each_batch(const Task &task, const Sample &sample, Visit &&visit) const;
  void fold_into(std::initializer_list<Sketch *> sketches, const Task &task, const Sample &sample);
  std::vector<Real> residuals_by_source(const Task &task, const Basis &basis, Index source_count) const;
  Basis weighted_basis() const;

  const Kernel &kernel_;
  bool of_columns_;
  Index effort_;
  PivotedLQ lq_;
  Sample fitting_, checking_;
  std::vector<Real> factors_;
};

} // namespace h2
