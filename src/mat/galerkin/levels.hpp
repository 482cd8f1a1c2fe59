// The one door between a matrix and a multigrid cycle: its Galerkin operator on the boxes of a frontier.
//
// Between two boxes that is Phi_t K(t, s) Phi_s^T, on their points or skeletons. Where the matrix has blocks below either box,
// it is *carried* as a dense block instead, by the box that was joined last. So each band costs time in proportion to its cells.
#pragma once

#include "mat/galerkin/sparse_part.hpp"
#include "mat/galerkin/stored_blocks.hpp"

namespace h2 {

// On the unknowns of the owned boxes of a frontier, in order.
class LevelOperator {
public:
  virtual ~LevelOperator() = default;
  virtual void multiply(bool transposed, ConstView X, View Y) const = 0; // collective
  virtual Index bytes() const = 0;
};

class GalerkinLevels {
public:
  struct Input {
    Operator A; // in tree order, with one set of targets and sources
    std::vector<SparseEntry> sparse;
    bool definite = false;

    // Whether a definite A with a positive diagonal term D gives way to W A W, where W is a multiple of D^{-1/2}.
    bool whitens = false;

    // Vectors that the coarse bases are to span, as rows in tree order. A is to be inverted on the complement of the first few.
    Matrix required{};
    Index constraints = 0;
    Index tail_degree = none; // if those vectors are just the polynomials up to it

    bool borrows = false; // the stored blocks of other processes
  };

  explicit GalerkinLevels(Input input); // collective

  std::shared_ptr<const ClusterTree> shared_tree() const { return {frontier_.A().matrix, &tree()}; }
  const ClusterTree &tree() const { return frontier_.tree(); }
  const Operator &A() const { return frontier_.A(); }
  Cut cut() const { return frontier_.cut(); }
  bool is_definite() const { return definite_; }
  bool has_sparse_term() const { return has_sparse_; }

  // The diagonal of W in tree order; absent for the identity.
  const std::optional<std::vector<Real>> &whitening() const { return whitening_; }

  // The c of a definite matrix K + c I whose diagonal term is that constant, or 0. Orthonormal bases keep it.
  Real nugget() const { return nugget_; }

  // Makes other processes' boxes known, until the next advance(). Collective.
  void reach(const std::vector<Index> &boxes);

  // For owned or reached boxes: the number of unknowns, and A(t, s).
  Index size(Index box) const { return frontier_[box].size; }
  void block(Index t, Index s, View out) const;

  // About `count` columns that resemble those of A(t, boxes), and have their norm; likewise of A(boxes, t)^H for `both_ways`.
  Matrix far_sample(Index t, std::span<const Index> boxes, Index count, bool both_ways) const;

  // The required vectors in the unknowns of an owned or reached box, as columns; and those of them that are constraints.
  const Matrix &required(Index box) const { return terms_[box].required; }
  Index constraint_count() const { return constraint_count_; }
  ConstView constraints(Index box) const { return required(box).view().columns(0, constraint_count_); }

  // The owned leaves of the matrix whose whole rows have a low rank; and, if there is a nugget(), the diagonal block of one.
  std::vector<Index> smooth_leaves() const;
  Matrix leaf_block(Index leaf) const;

  // Joins the children of the next band's cells. Collective.
  void advance(const ClusterTree::Band &band);

  // A becomes U^H A U, for orthonormal bases of some owned boxes of the present band; any other has null. Collective.
  void project(const std::function<const Matrix *(Index)> &basis_of);

  // All of A on the root's owner, exactly as the matrix has it, and the constraints. Of a definite A, the lower triangle. This first
  // advances as far as it needs to. Collective.
  Matrix gather(Matrix &all_constraints);

  // Products with the present A, but for its sparse term. They outlive this object. Collective.
  std::unique_ptr<LevelOperator> make_operator() const;

private:
  // A(own, cell), or if `incoming` A(cell, own)^T. A leaf that is still to be joined takes part with its bare points.
  struct Carried {
    Index cell;
    bool is_bare, incoming;
    Index until; // the band in which that cell is joined to another, which then takes the block over
    Matrix block;

    template <class Archive>
    void serialize(Archive &archive)
    {
      archive(cell, is_bare, incoming, until, block);
    }
  };

  // What a box knows of A besides its faces.
  struct Terms {
    bool is_explicit = false; // `diagonal` is all of A(t, t) but the nugget; else it is empty, or what adds to Phi K Phi^T
    Matrix diagonal;
    std::vector<Carried> carried;
    std::vector<Index> blocks;               // the columns of the matrix's blocks in this cell's row
    std::vector<Range> near_rows, near_cols; // the positions with which a leaf has blocks by its points, as a row and as a column
    SparsePart sparse;
    Matrix required;

    template <class Archive>
    void serialize(Archive &archive)
    {
      archive(is_explicit, diagonal, carried, blocks, near_rows, near_cols, sparse, required);
    }
  };

  struct Box {
    Index id; // none for a bare leaf
    const Faces &faces;
    const Terms &terms;
  };
  using BareLeaves = std::unordered_map<Index, std::pair<Faces, Terms>>;
  class Product;

  Box box(Index t) const { return {t, frontier_[t], terms_[t]}; }
  const Pairs &pairs_of(Index t, bool as_row) const;
  void list_blocks(Index t, Terms &terms) const;
  void acquire(const std::vector<const Faces *> &boxes);

  static const Carried *find_carried(const Box &own, const Box &other, bool incoming);
  bool read_carried(const Box &row, const Box &col, View out) const;
  void embed(const Embedding &left, ConstView entries, Op op, const Embedding &right, View out) const;
  void evaluate(const Box &row, const Box &col, View out) const;
  void kernel_block(const Box &row, const Box &col, View out) const;

  std::vector<Carried> partners_of(Index parent) const;
  BareLeaves reach_partners(const std::vector<Index> &parents);
  void carry(Index parent, const BareLeaves &bare);
  void join(Index parent);

  bool definite_, has_sparse_;
  Index constraint_count_;
  std::optional<std::vector<Real>> whitening_;
  Real nugget_;
  Frontier frontier_;
  StoredBlocks stored_;
  const Compressed &matrix_;
  bool mirrored_; // A is Hermitian but for its diagonal and sparse terms, and only one of two mirror images is carried
  Loan reached_;
  PerCell<Pairs> transposed_pairs_; // unless the matrix is mirrored
  PerCell<Terms> terms_;
};

} // namespace h2
