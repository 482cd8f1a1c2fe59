// An H2 matrix in interpolative form.
//
// A block is P_t K(skeleton t, skeleton s) P_s^T, with nested bases P. A leaf that is not far from the other cell takes
// part with its points in place of its skeleton. If the kernel is smooth, the bases of the small cells serve *whole rows*,
// near field included, and the largest such cells are far from all, themselves too. Under a radial kernel, the cells
// of a band may all have one skeleton.
#pragma once

#include "core/arena.hpp"
#include "kernels/kernel.hpp"
#include "mat/settings.hpp"
#include "mat/shared/repeated_blocks.hpp"
#include "mat/side.hpp"
#include "tree/pairs.hpp"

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
  struct Form {
    Symmetry symmetry;
    Depths depths;
    std::unique_ptr<Side> rows, cols; // `cols` is null for a mirrored matrix
    PerCell<Pairs> pairs;             // of the rows
  };

  struct Block {
    Index row; // cell
    Pair pair;
    Range rows, cols;                // slots
    const Scalar *entries = nullptr; // if stored
    bool repeats = false;            // it lies between the shared skeletons of one band, and is in no tile

    ConstView view() const { return {entries, rows.size, cols.size}; }
  };

  // With no kernel, the blocks must be stored, and the kernel set, before any other use. Collective.
  Compressed(Form form, std::shared_ptr<const Kernel> kernel);
  Compressed(const Compressed &) = delete;
  Compressed &operator=(const Compressed &) = delete;
  void set_kernel(std::shared_ptr<const Kernel> kernel);

  const Kernel &kernel() const { return *kernel_; }
  const std::shared_ptr<const Kernel> &shared_kernel() const { return kernel_; }
  const Form &form() const { return form_; }
  Symmetry symmetry() const { return form_.symmetry; }
  const Depths &depths() const { return form_.depths; }
  const Side &rows() const { return *form_.rows; }
  const Side &cols() const { return form_.cols ? *form_.cols : *form_.rows; }
  const PerCell<Pairs> &pairs() const { return form_.pairs; }
  const Comm &comm() const { return rows().tree().comm(); }

  // This process's blocks, by row and then by column. A mirrored matrix holds one of (t, s) and (s, t).
  const std::vector<Block> &blocks() const { return blocks_; }
  const Block *find_block(Index t, Index s) const; // null if it is not among them
  bool holds(Index t, Index s) const;              // whether the owner of t has it, rather than its mirror image

  Index entry_count() const { return entry_count_ + repeated_.entry_count(); } // of this process's blocks; a repeated one counts once
  Index bytes() const;
  bool is_stored() const { return stored_; }

  // From now on the blocks have only the digits that `accuracy` needs. Collective.
  void abridge_kernel();

  // Takes each block's entries from fill(block, entries), on this thread, or else from the kernel. Collective.
  void store_blocks(const std::function<void(const Block &, View)> &fill = nullptr);
  void evaluate(const Block &block, View entries) const;

  // Y = K X, or K^T X, in tree order. Collective.
  void multiply(bool transposed, ConstView X, View Y) const;

  // The same, where feed(x) fills the operand and drain(y) reads the result. Collective.
  void multiply(bool transposed, Index width, const exec::Plan::Feed &feed, const exec::Plan::Drain &drain) const;

  const exec::Plan &plan(bool transposed) const { return plans_[transposed && symmetry() != Symmetry::symmetric ? 1 : 0]; } // of that

  // The product with the blocks whose cells' parents both lie in lower bands than `band`. Its input and output are all the slots of
  // their sides. It starts at those where the passes start, and the others, from the side's first_slot() on, must be zero.
  exec::Plan plan_above(Index band, bool transposed) const;
  bool may_fail() const { return !stored_ && !kernel_->traits.built_in; } // in a product, on one process alone

  bool has_blocks_above(Index band) const; // collective

  Accuracy accuracy;
  CompressionSettings settings; // with the automatic ones filled in

private:
  // The blocks that do not repeat, by band from the root and then by row. A block's band is the higher of its two parents'.
  struct BandedTiles {
    exec::Tiles tiles;
    std::map<Index, Index> first_of_band;

    Index count_below(Index band) const;
  };

  // The blocks of a row that lie side by side in its tiles.
  struct Panel {
    std::array<Index, 3> key; // whether their columns are ghosts, their band, and their first row
    std::vector<Block *> blocks;
  };

  const Kernel &block_kernel() const { return abridged_ ? *abridged_ : *kernel_; }
  Index band_of(const Block &block) const;
  void list_blocks();
  void list_repeats(const Sharing &sharing);
  std::vector<Panel> panels_in_order_of_use();
  void cut_tiles();
  void plan_products();

  Form form_;
  std::shared_ptr<const Kernel> kernel_, abridged_;
  std::vector<Block> blocks_;
  BandedTiles local_, with_ghosts_;
  RepeatedBlocks repeated_;
  Index entry_count_ = 0;
  bool stored_ = false;
  Arena arena_;
  const Scalar *entries_ = nullptr;
  std::array<exec::Plan, 2> plans_; // of K and K^T
};

} // namespace h2
