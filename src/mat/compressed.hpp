// An H2 matrix in interpolative form.
//
// A far block is P_t K(skeleton t, skeleton s) P_s^T, with nested bases P, and a near block is K(active t, active s).
// Near blocks belong to `near_depth`. That is the leaves' depth unless the kernel is smooth: the bases below it then
// serve whole rows, near field included, and no block lies there.
#pragma once

#include "core/arena.hpp"
#include "mat/kernels/kernel.hpp"
#include "mat/settings.hpp"
#include "mat/side.hpp"

namespace h2 {

// A mirrored matrix has one side and half the blocks. If Hermitian, its column bases are conj(P).
enum class Symmetry { none, symmetric, hermitian };

// What assembly asked of a matrix and found, as norms of K.
struct Accuracy {
  Real norm = 0;                // an estimate of |K|_F
  Real tolerance = 0;           // relative, after any tightening
  Real measured_error = 0;      // relative
  Real absolute_error = 0;      // an estimate of the error's Frobenius norm
  Real smallest_eigenvalue = 0; // the nugget or its stand-in, if the matrix was to be kept definite
  int attempts = 0;
};

class Compressed {
public:
  // The sides have all their bases. `cols` is null for a mirrored matrix. Collective.
  Compressed(std::shared_ptr<const Kernel> kernel, Symmetry symmetry, std::unique_ptr<Side> rows, std::unique_ptr<Side> cols,
             int near_depth);

  const Kernel &kernel() const { return *kernel_; }
  Symmetry symmetry() const { return symmetry_; }
  const Side &rows() const { return *rows_; }
  const Side &cols() const { return cols_ ? *cols_ : *rows_; }
  const Comm &comm() const { return rows_->tree().comm(); }
  int leaf_depth() const { return rows_->leaf_depth(); }
  int near_depth() const { return near_depth_; }

  // Whether this process, the owner of t, applies the block (t, s), and its mirror image if there is one.
  bool applies(Index t, Index s) const;

  Index entry_count() const { return entry_count_; } // of this process's blocks
  Index bytes() const;
  bool is_stored() const { return stored_; }
  void store_blocks(); // collective

  // Y = K X, or K^T X, in tree order. Collective.
  void multiply(bool transposed, ConstView X, View Y) const { multiply_from(leaf_depth(), transposed, X, Y); }

  // The same for the blocks at and above `depth`, between that depth's active points. Collective.
  void multiply_from(int depth, bool transposed, ConstView X, View Y) const;

  Accuracy accuracy;
  CompressionSettings settings; // with the automatic ones filled in

private:
  struct Block {
    Range rows, cols; // slots
    int depth = 0;
    bool mirrored = false;
    const Scalar *entries = nullptr;
  };
  struct Operands {
    View x, y;
    bool transposed;
  };

  void list_blocks(int depth, Side::Set set, const BoxLists &pairs);
  void apply_blocks(const std::vector<Block> &blocks, int depth, const Operands &operands) const;
  void apply_to_vector(std::span<const Block> strip, const Operands &operands) const;
  void apply_to_block(const Block &block, const Operands &operands) const;
  ConstView entries_of(const Block &block) const;

  std::shared_ptr<const Kernel> kernel_;
  Symmetry symmetry_;
  std::unique_ptr<Side> rows_, cols_;
  int near_depth_;
  std::vector<Block> local_blocks_, ghost_blocks_; // by depth from the root, then by row
  Index entry_count_ = 0;
  bool stored_ = false;
  Arena arena_;
  mutable Matrix x_, y_, entries_; // workspace, which only grows
};

} // namespace h2
