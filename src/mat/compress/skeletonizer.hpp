// Finds the basis of one cell from samples of its far field, and checks it on fresh ones.
#pragma once

#include "core/pivoted_lq.hpp"
#include "mat/compress/error_limits.hpp"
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
    ErrorLimits limits; // over all the cell's points and its whole far field
    Index likely_rank;  // or more; the first samples need not show a higher one
  };

  // There are active points, and the sampler has selected the cell.
  Basis skeletonize(const Task &task, FarSampler &sampler);

  // Of the last cell's active points: each was held to an error in proportion. Empty if they are all alike.
  std::vector<Real> release_sizes() { return std::exchange(sizes_, {}); }

  // For the last cell.
  bool has_resampled() const { return has_resampled_; }
  Index sampled_entries() const { return sampled_entries_; }

private:
  struct Sketch {
    View Y;
    std::uint64_t seed;
    Index folded = 0;
  };

  void fold_into(std::initializer_list<Sketch *> sketches, const Task &task, const Sample &sample);
  void size_rows(const Task &task);
  void weigh_rows(const Task &task, View sketch);
  Basis weighted_basis() const;

  const Kernel &kernel_;
  bool of_columns_;
  Index effort_;
  PivotedLQ lq_;
  Sample fitting_, checking_;
  std::vector<Real> sizes_, weights_; // of the rows
  std::vector<bool> is_kept_;
  bool has_resampled_ = false;
  Index sampled_entries_ = 0;
};

} // namespace h2
