// The Levels of an H2 matrix. Galerkin blocks come from its own skeletons, so each level costs time in proportion to
// its number of boxes.
#pragma once

#include "mat/galerkin_box.hpp"
#include "mat/operator.hpp"
#include "tree/levels.hpp"

namespace h2 {

// In the user's numbering; the row is local.
struct SparseEntry {
  Index row, col;
  Scalar value;
};

// How the boxes of a GalerkinLevels are to be read.
struct GalerkinForm {
  Operator A;
  bool definite = false; // only blocks (t, s) with t >= s are carried
  bool one_face = false; // Phi of the rows is the conjugate of Phi of the columns
  Real nugget = 0;       // a constant diagonal term, which orthonormal bases keep, and which is therefore not carried

  const Face &row_face(const GalerkinBox &box) const { return one_face ? box.cols : box.rows; }
};

class GalerkinLevels : public Levels {
public:
  // Starts at `depth`, which is no shallower than the leaves. A's targets and sources are one set. Collective.
  GalerkinLevels(const Operator &A, const std::vector<SparseEntry> &sparse, bool definite, int depth);

  std::shared_ptr<const ClusterTree> tree() const override { return {form_.A.matrix, &form_.A.rows().tree()}; }
  int depth() const override { return depth_; }
  bool is_definite() const override { return form_.definite; }
  Real nugget() const override { return form_.nugget; }
  Real condition_bound() const override { return condition_bound_; }
  void reach(const std::vector<Index> &boxes) override;
  Index size(Index box) const override { return boxes_[box].size(); }
  PointsView points(Index box) const override { return boxes_[box].cols.active; }
  void block(Index t, Index s, View out) const override;
  bool has_exact_blocks() const override { return depth_ <= std::min(1, form_.A.matrix->near_depth()); }
  Matrix far_sample(Index t, std::span<const Index> boxes, Index count) const override;
  Matrix far_basis(Index t) const override;
  void project(PerBox<Matrix> &U) override;
  void merge() override;
  std::unique_ptr<LevelOperator> make_operator() const override;

private:
  const Partition &partition() const { return form_.A.rows().tree().partition(); }
  bool has_skeletons() const { return depth_ <= form_.A.matrix->leaf_depth(); }

  // Calls visit(member, side, is_rows) for each face in use.
  template <class Visit>
  void for_each_face(Visit &&visit) const;

  void block_without_nugget(Index t, Index s, View out) const;
  void start_faces();
  void carry_diagonal();
  void carry_sparse(const std::vector<SparseEntry> &sparse);
  void finish_box(Index box, GalerkinBox &state) const;
  void carry_to_parent(Index parent, GalerkinBox &state) const;
  std::vector<Index> carried_boxes() const;

  GalerkinForm form_;
  Loan reached_{form_.A.matrix->kernel()};
  int depth_;
  Real condition_bound_ = infinity;
  PerBox<GalerkinBox> boxes_;
  mutable Matrix entries_, half_, flipped_, whole_; // workspace
};

// Products with A_l: the carried blocks, and the matrix's own blocks at and above `depth` between embeddings. Collective.
std::unique_ptr<LevelOperator> make_galerkin_operator(const GalerkinForm &form, int depth, const PerBox<GalerkinBox> &boxes,
                                                      std::vector<Index> carried_boxes);

} // namespace h2
