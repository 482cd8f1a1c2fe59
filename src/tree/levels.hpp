// The one door between a matrix and a multigrid cycle: the Galerkin operators A_l, from the finest level up.
//
// At any time the matrix is seen at one depth of the tree, where each box has some unknowns: at first its points.
// project() replaces them by combinations of them, and merge() joins sibling boxes.
#pragma once

#include "core/dense.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

// Vectors hold the unknowns of the owned boxes in order.
class LevelOperator {
public:
  virtual ~LevelOperator() = default;
  virtual void multiply(bool transposed, ConstView X, View Y) const = 0; // collective
  virtual Index bytes() const = 0;
};

class Levels {
public:
  virtual ~Levels() = default;

  virtual std::shared_ptr<const ClusterTree> tree() const = 0;
  virtual int depth() const = 0;

  // Whether the matrix is declared Hermitian and positive definite.
  virtual bool is_definite() const = 0;

  // The c of a definite matrix K + c I whose diagonal term is that constant, or 0.
  virtual Real nugget() const = 0;

  // With such a c, about the norm of the matrix over c, or more.
  virtual Real condition_bound() const = 0;

  // Makes other processes' boxes known, until the next project() or merge(). Collective.
  virtual void reach(const std::vector<Index> &boxes) = 0;

  // For owned or reached boxes: the number of unknowns, and A_l(t, s).
  virtual Index size(Index box) const = 0;
  virtual void block(Index t, Index s, View out) const = 0;

  // Whether all those blocks are the compressed matrix's to rounding, and not just to its tolerance. True at depth 0.
  virtual bool has_exact_blocks() const = 0;

  // Points that outline an owned box.
  virtual PointsView points(Index box) const = 0;

  // About `count` columns that resemble those of A_l(t, boxes) and A_l(boxes, t)^H, and have their norm.
  virtual Matrix far_sample(Index t, std::span<const Index> boxes, Index count) const = 0;

  // Columns that span the far field of an owned box to the matrix's tolerance. At or above the matrix's leaves.
  virtual Matrix far_basis(Index t) const = 0;

  // A_l becomes U^H A_l U, where U is block diagonal and orthonormal. A merge() must follow. Collective.
  virtual void project(PerBox<Matrix> &U) = 0;

  // Moves up one depth. Collective.
  virtual void merge() = 0;

  // Products with the present A_l, which outlive this object. Collective.
  virtual std::unique_ptr<LevelOperator> make_operator() const = 0;
};

} // namespace h2
