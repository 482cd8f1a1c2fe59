// The sizes that a tolerance is relative to, estimated from a few rows.
#pragma once

#include "kernels/kernel.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

// Of a power of the distance, from the nearer half of the columns to the farther: that of 1 / r^3 on a surface.
constexpr Real steepest_fall = 16;

struct Norms {
  Real whole = 0; // |K|_F, erring low: the largest sampled rows are left out, lest one of them stand for many
  Real least = 0; // the same, or if that is far less, the norm if all rows were like the smaller ones and had no huge entries

  bool is_uneven = false;    // so that each large entry needs a limit of its own
  bool rows_differ = false;  // some sampled rows are small beside the whole, or would be without their huge entries
  bool has_outliers = false; // some points lie far beyond the others
  bool dies_away = false;    // the kernel falls faster than a power, so a row may be small just because no column is near
  bool grows = false;        // with the distance
};

// With `one_set`, row i and column i belong to one unknown. Collective.
Norms estimate_norms(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols, bool one_set);

} // namespace h2
