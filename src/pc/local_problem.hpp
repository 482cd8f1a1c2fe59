// The local problems of the complement smoother, in the bases T = [U, I(:, rest)] of the boxes.
//
// That of box i holds its earlier neighbours whole, its later ones by their U, then U_i, and last the complement of U_i.
// With G its inverse and q the last indices, the box adds G(:, q) G(q, q)^{-1} G(q, :) to the smoother.
#pragma once

#include "pc/coarsening.hpp"

namespace h2 {

// That term as left^T right, each with a row for each index of q. If definite, `right` is conj(left) and is left empty.
struct LocalInverse {
  ConstView left, right;
  Real log_determinant = 0; // of G(q, q)^{-1}, in modulus
};

class LocalProblems {
public:
  // The levels and the splitting have reached all the neighbours.
  LocalProblems(const Levels &levels, const Splitting &splitting) : levels_(levels), splitting_(splitting) {}

  // A box, and how many of its leading unknowns take part.
  struct Member {
    Index box, size;
  };
  std::vector<Member> members(Index box, std::span<const Index> neighbors) const;

  // Announces that the owned boxes will come in order with these neighbours, so that blocks can go once they have served.
  void expect(const BoxLists &neighbors);

  // The result lasts until the next call. Throws Fault::breakdown.
  LocalInverse invert(const std::vector<Member> &members);

private:
  ConstView block(Index t, Index s);
  void forget_after(Index box);
  void assemble(const std::vector<Member> &members, View M);
  LocalInverse invert_definite(View M, Index q);
  LocalInverse invert_general(ConstView M, Index q);

  const Levels &levels_;
  const Splitting &splitting_;
  // The blocks T_t^H A(t, s) T_s that later problems will want, filed under the last box that may.
  std::unordered_map<Index, Matrix> cache_;
  std::unordered_map<Index, Index> last_use_;
  std::unordered_map<Index, std::vector<Index>> expiring_;
  std::vector<Matrix> spare_; // memory that is still in the processor's cache
  Index cached_bytes_ = 0;
  Matrix local_, raw_, half_, adjoint_, left_, right_;
};

} // namespace h2
