// The local problems of one band, in the bases T of the boxes that it splits.
//
// That of box i holds U_i, its neighbours, and last the complement of U_i. A neighbour that is split in this band takes part
// whole if it comes earlier, and else by its U. With G the problem's inverse and q its last indices, the box adds
// G(:, q) G(q, q)^{-1} G(q, :) to the smoother. With a null space, G is the inverse on the vectors that are orthogonal to it.
#pragma once

#include "core/constraint.hpp"
#include "mat/galerkin/levels.hpp"
#include "pc/split.hpp"

namespace h2 {

// Some of a box's unknowns in the basis T.
struct Member {
  Index box;
  Range unknowns;
};

// That term as left^T right, each with a row for each index of q. If definite, `right` is conj(left) and is left empty.
struct LocalInverse {
  std::vector<Member> members;
  Matrix left, right;
  Real log_determinant = 0; // of G(q, q)^{-1}, in modulus

  // What each ring of neighbours but the first took off that, and the unknowns up to it.
  struct Ring {
    Real gain;
    Index size;
  };
  std::vector<Ring> rings{};
};

class LocalProblems {
public:
  // Some boxes, each with its nearest.
  struct Lists {
    std::map<Index, std::vector<Index>>::const_iterator first, last;

    auto begin() const { return first; }
    auto end() const { return last; }
  };

  // The boxes of `nearest` will come in order. The levels have reached their lists, and `splits` has all that are split there.
  LocalProblems(const GalerkinLevels &levels, const std::unordered_map<Index, const Split *> &splits, Lists nearest);

  // Neighbours join in rings, until `count` have joined or `patience` rings have had a small gain. A trial may stop at a ring
  // that takes it past `affordable` unknowns, and then gives its rings alone.
  struct Reach {
    std::optional<Index> count;
    Index patience;
    Real affordable = infinity;
  };
  static constexpr Real small_gain = 0.5; // the further rings then gain a fifth of it, and CG takes about a dozen iterations

  // Throws Fault::breakdown.
  LocalInverse invert(Index box, std::span<const Index> nearest, Reach reach);

private:
  // A box, and those blocks T_t^H A(t, s) T_s that it is the first of the two to lose interest in.
  struct Known {
    Index box = none, last_use = none;
    const Split *split = nullptr;
    std::vector<std::pair<Index, Index>> places{}; // the other box, complemented if it is t; and where the block starts
    Buffer<Scalar> values{};
    Index size = 0;       // in the basis T
    Matrix constraints{}; // likewise
  };

  ConstView block(Known &t, Known &s);
  void project(const Known &t, const Known &s, View result) const;
  void forget_after(Index box, std::span<const Index> nearest);
  void assemble(std::span<const Member> rows, std::span<const Member> cols, bool lower, View M);
  void extend_definite(std::span<const Member> members, Index known, const Member &rest, LocalInverse &inverse);
  void finish_definite(LocalInverse &inverse);
  Constraint constraint_on(std::span<const Member> members) const;
  void factor_afresh(std::vector<Member> members, const Member &rest, LocalInverse &inverse);
  void invert_general(ConstView M, Index q, LocalInverse &inverse);

  const GalerkinLevels &levels_;
  std::unordered_map<Index, Known> known_;
  std::vector<Buffer<Scalar>> spare_;
  Index cached_entries_ = 0;

  // The Cholesky factor of a definite problem so far is [L 0; Z C].
  Matrix L_, Z_, schur_, C_;
  Index size_ = 0; // of L
  Constraint constraint_{{}};
};

} // namespace h2
