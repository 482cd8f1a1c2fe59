// The local problems of one band, in the bases T of the boxes that it splits.
//
// That of box i holds U_i, its neighbours, and last the complement of U_i. A neighbour that is split in this band takes part
// whole if it comes earlier, and else by its U. With G the problem's inverse and q its last indices, the box adds
// G(:, q) G(q, q)^{-1} G(q, :) to the smoother.
#pragma once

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
  // The boxes of `nearest` will come in order. The levels have reached their lists, and `splits` has all that are split there.
  LocalProblems(const GalerkinLevels &levels, const std::unordered_map<Index, const Split *> &splits,
                const std::map<Index, std::vector<Index>> &nearest);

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
  const Split *split_of(Index box) const;
  ConstView block(Index t, Index s);
  void forget_after(Index box);
  void assemble(std::span<const Member> rows, std::span<const Member> cols, bool lower, View M);
  void extend_definite(std::span<const Member> members, Index known, const Member &rest, LocalInverse &inverse);
  void finish_definite(LocalInverse &inverse);
  void invert_general(std::vector<Member> members, const Member &rest, LocalInverse &inverse);

  const GalerkinLevels &levels_;
  const std::unordered_map<Index, const Split *> &splits_;

  // The blocks T_t^H A(t, s) T_s that later problems may want, filed under the last box that may.
  struct PairHash {
    std::size_t operator()(std::pair<Index, Index> pair) const { return pair.first * 1000003U + pair.second; }
  };
  std::unordered_map<std::pair<Index, Index>, Matrix, PairHash> cache_;
  std::unordered_map<Index, Index> last_use_;
  std::unordered_map<Index, std::vector<std::pair<Index, Index>>> expiring_;
  Index cached_bytes_ = 0;

  // The Cholesky factor of a definite problem so far is [L 0; Z C].
  Matrix L_, Z_, schur_, C_;
  Index size_ = 0; // of L
};

} // namespace h2
