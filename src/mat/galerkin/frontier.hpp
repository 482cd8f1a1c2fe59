// The unknowns of a multigrid cycle as it is being set up, and how they see a matrix's nested bases.
//
// The *frontier* is a cut through the tree, at first its tips. Each of its cells is a *box* with some unknowns, at first
// its points. advance() joins the children of one band's cells, and project() replaces the unknowns of a box in that band
// by combinations of them.
#pragma once

#include "mat/galerkin/embedding.hpp"
#include "mat/operator.hpp"

namespace h2 {

// A grain for loops that spend a microsecond on a box.
constexpr Index box_run = 16;

// The rows or the columns of a box: its unknowns on its points, up to the matrix's leaves, and on its skeleton from there on.
struct Face {
  Points points, skeleton;
  Embedding on_points, on_skeleton;
  Real weight = 0; // the sum of the squares of the scalings of all the box's points

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(points, skeleton, on_points, on_skeleton, weight);
  }
};

struct Faces {
  Index size = 0;                // the unknowns
  Index cell = none, offset = 0; // the box itself, or else the leaf that holds it, and where in that its points start
  Range positions;
  bool has_points = true, has_skeleton = false;
  Face cols, rows; // `rows` is unused where it would be the conjugate of `cols`

  // Its unknowns on the skeletons of larger cells, by side and cell, as far as StoredBlocks has needed them. They do not travel.
  mutable std::map<std::pair<bool, Index>, Embedding> lifts{};

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(size, cell, offset, has_points, has_skeleton, positions, cols, rows);
  }
};

class Frontier {
public:
  // A is in tree order, and its targets and sources are one set. `form` has the bases: those of its matrix, or others.
  // Collective.
  Frontier(Operator A, const Compressed::Form &form);

  const Operator &A() const { return A_; }
  const ClusterTree &tree() const { return side(true).tree(); }
  Index band() const { return band_; }
  Cut cut() const { return {-1, band_}; }

  // Whether Phi of the rows is the conjugate of Phi of the columns.
  bool has_one_face() const { return one_face_; }
  bool has_conjugate_bases(bool of_rows) const { return form_.symmetry == Symmetry::hermitian && of_rows == A_.flipped; }
  const Face &face(const Faces &box, bool of_rows) const { return of_rows && !one_face_ ? box.rows : box.cols; }

  const Faces &operator[](Index box) const { return boxes_[box]; }

  // An owned leaf, with its points as its unknowns: with their scalings, or bare.
  Faces whole_leaf(Index leaf, bool scaled) const;

  // Makes other processes' boxes known, until the next advance(). Collective.
  void reach(const std::vector<Index> &boxes) { boxes_.fetch(tree().partition(), boxes); }
  void drop_ghosts() { boxes_.drop_ghosts(); }

  // Moves to the next band, whose cells are then to be joined; their right children are reached. Collective.
  void advance(const ClusterTree::Band &band);
  void join(Index parent);
  void project(Index t, ConstView U);

  // Columns that span the far field of an owned box that has a skeleton.
  Matrix far_basis(Index t) const;

private:
  const Side &side(bool of_rows) const { return of_rows == A_.flipped && form_.cols ? *form_.cols : *form_.rows; }
  Faces start(Index cell, bool scaled) const;
  void add_skeletons(Faces &box) const;

  // Calls visit(member, of_rows) for each face in use.
  template <class Visit>
  void for_each_face(Visit &&visit) const
  {
    visit(&Faces::cols, false);
    if (!one_face_) visit(&Faces::rows, true);
  }

  Operator A_;
  const Compressed::Form &form_;
  bool one_face_;
  Index band_ = largest_index;
  PerCell<Faces> boxes_;
};

} // namespace h2
