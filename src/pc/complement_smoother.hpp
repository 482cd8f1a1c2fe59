// S_l = T (sum_i W_i W_i^H) T^H: the inverse of A_l on the complement of U, box by box (see local_problem.hpp).
// W is stored in single precision and applied in double, so S_l is linear and, for a definite matrix, semidefinite.
#pragma once

#include "core/arena.hpp"
#include "pc/local_problem.hpp"
#include "pc/smoother.hpp"
#include "pc/transfer.hpp"

namespace h2 {

class ComplementSmoother : public SplitSmoother {
public:
  // Collective.
  ComplementSmoother(const Levels &levels, const Splitting &splitting, const BoxLists &neighbors);

  void apply_with(const Correction &correction, bool transposed, ConstView B, View X) const override;
  void draw(std::uint64_t seed, View X) const override;
  Real log_determinant() const override { return log_determinant_; }
  Index bytes() const override;

  void set_damping(Real damping) { damping_ = damping; }

private:
  // A box's term, scale left right^T.
  struct Term {
    Index box;
    Range parts;                         // in parts_
    BasicView<const Single> left, right; // one array if definite: right is then to be conjugated
    Real scale;
    bool has_ghosts;
  };

  std::span<const Range> parts_of(const Term &term) const { return std::span(parts_).subspan(term.parts.first, term.parts.size); }
  BasicView<const Single> store(ConstView rows, Real &scale);
  void apply_term(const Term &term, bool transposed, ConstView in, View out) const;
  void scatter_add(const Term &term, ConstView local, View out) const;
  void change_back(bool conjugated, View split, View X) const;

  bool definite_;
  std::shared_ptr<const BoxBases> U_;
  std::vector<int> rest_; // of each owned box in turn
  BoxLayout layout_;      // of vectors in the bases T
  std::vector<Range> parts_;
  std::vector<Term> terms_;
  Arena arena_;
  Real log_determinant_ = 0, damping_ = 1;
  mutable Matrix in_, out_, local_in_, local_out_, widened_, weights_, along_;
};

} // namespace h2
