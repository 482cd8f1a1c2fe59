// What a box knows of a Galerkin operator: A_l(t, s) = carried(t, s) + Phi_t K(points t, points s) Phi_s^T, but for a nugget.
#pragma once

#include "core/dense.hpp"
#include "core/points.hpp"

namespace h2 {

// A block-diagonal matrix Phi, of unknowns by points.
class Embedding {
public:
  Embedding() = default;
  explicit Embedding(Matrix dense) : rows_(dense.rows()), cols_(dense.cols()) { pieces_.push_back(std::move(dense)); }
  static Embedding identity(Index n);

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  bool is_identity() const { return pieces_.empty(); }
  Index bytes() const;
  Matrix dense() const;

  void append(Embedding other);                    // Phi = diag(Phi, other)
  void multiply(ConstView X, Op op, View Y) const; // Y = X op(Phi)

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(rows_, cols_, pieces_);
  }

private:
  Index rows_ = 0, cols_ = 0;
  std::vector<Matrix> pieces_;
};

// The rows or the columns of a box. The skeleton exists at and above the matrix's leaves.
struct Face {
  Points active, skeleton;
  Embedding on_active, on_skeleton;
  Real weight = 0; // the sum of the squares of the scalings of all the box's points

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(active, skeleton, on_active, on_skeleton, weight);
  }
};

// Explicit blocks of one block row: the diagonal and sparse terms, and the near field above the matrix's near blocks.
struct CarriedBlocks {
  std::vector<Index> boxes;
  std::vector<Matrix> blocks;

  const Matrix *find(Index box) const;
  Matrix &at(Index box, Index rows, Index cols); // zero if new

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(boxes, blocks);
  }
};

struct GalerkinBox {
  Face cols, rows; // `rows` is unused where it would be the conjugate of `cols`
  std::vector<Index> near;
  CarriedBlocks carried;

  Index size() const { return cols.on_active.rows(); }

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(cols, rows, near, carried);
  }
};

} // namespace h2
