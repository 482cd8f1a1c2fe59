// S_l: the inverse of A_l on the complement of U_l, as a sum over the boxes that the level splits.
//
// An isolated box gives (I - U U^H) / mu, and any other the term W W^H of its local problem. W is stored in single precision
// and applied in double, so S_l is linear and, for a definite matrix, semidefinite. One that must be orthogonal to a null space is
// stored in double.
#pragma once

#include "core/arena.hpp"
#include "pc/local_problem.hpp"
#include "pc/smoother.hpp"
#include "pc/transfer.hpp"

namespace h2 {

class ComplementSmoother : public FactoredSmoother {
public:
  ComplementSmoother(std::shared_ptr<Transfer> transfer, bool definite) : transfer_(std::move(transfer)), definite_(definite) {}

  // Set-up: the terms of each band, once the transfer has its splits; and then the end. Collective.
  void add_band(const GalerkinLevels &levels, const std::map<Index, const Split *> &own, const std::map<Index, std::vector<Index>> &nearest,
                LocalProblems::Reach reach);
  void finish(const Comm &comm);
  Index neighbor_count() const { return neighbor_count_; } // of all this process's terms

  // Of apply() alone.
  void set_damping(Real damping) { damping_ = damping; }

  void apply(bool transposed, ConstView B, View X) const override;
  void apply_with(const std::function<void(ConstView, View)> &coarser, bool transposed, ConstView B, View X) const override;
  void draw(const std::function<void(View)> &coarser, std::uint64_t seed, View X) const override;
  Real log_determinant() const override;
  Index bytes() const override;

private:
  struct Factor : BasicView<const Single> {
    const Scalar *wide = nullptr; // if set, the values, in the same layout

    ConstView in_double(View space) const; // `space` has the shape with its padding
  };

  // A box's term, scale left right^T.
  struct Term {
    Index box = none;
    Range parts;        // in parts_
    Factor left, right; // one array if definite: right is then to be conjugated
    Real scale = 1;
  };

  std::span<const Range> parts_of(const Term &term) const { return std::span(parts_).subspan(term.parts.first, term.parts.size); }
  Factor store(ConstView rows, bool wide, Real &scale);
  void apply_term(const Term &term, bool transposed, ConstView in, View out) const;
  void apply_isolated(const Transfer::Change &change, bool transposed, ConstView in, View out) const;

  std::shared_ptr<Transfer> transfer_;
  bool definite_;
  std::vector<Range> parts_; // of the transfer's slots, among which are the ghosts
  std::vector<Term> terms_;
  std::vector<Mirror> mirrors_; // until the end of set-up
  Exchange ghosts_;
  Schedule schedule_;
  Arena arena_;
  Index neighbor_count_ = 0;
  Real log_determinant_ = 0, damping_ = 1;
};

} // namespace h2
