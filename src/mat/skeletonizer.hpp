// Finds the basis of one box from samples of its far field, and checks it on fresh ones.
#pragma once

#include "core/pivoted_lq.hpp"
#include "mat/far_sampler.hpp"
#include "mat/kernels/kernel.hpp"

namespace h2 {

class Skeletonizer {
public:
  // The boxes are rows of K, or its columns if `of_columns`. `effort` multiplies the sizes of the samples.
  Skeletonizer(const Kernel &kernel, bool of_columns, FarSampler &sampler, Index effort)
      : kernel_(kernel), of_columns_(of_columns), sampler_(sampler), effort_(effort)
  {
  }

  struct Task {
    int depth;
    Index box;
    PointsView active;
    std::vector<Real> weights; // the norm of the basis function that each active point stands for
    bool whole_row;
    const PerBox<Sample> &opposite; // the other side's active points at this depth
    Real allowed_error;             // in the Frobenius norm, over all the box's points and its whole far field
    Real relative_error;            // a second limit, as a part of that far field's norm; may be infinite
  };

  Basis skeletonize(const Task &task);

private:
  struct Sketch {
    View Y;
    std::uint64_t seed;
    Index folded = 0;
  };

  void fold_into(std::initializer_list<Sketch *> sketches, const Task &task, const Sample &sample);
  Basis weighted_basis() const;

  const Kernel &kernel_;
  bool of_columns_;
  FarSampler &sampler_;
  Index effort_;
  PivotedLQ lq_;
  FarSampler::Draw drawn_;
  Matrix entries_, flipped_;
  std::vector<Real> factors_;
};

} // namespace h2
