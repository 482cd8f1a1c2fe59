// The block-diagonal orthonormal basis U_l between the vectors of two levels.
#pragma once

#include "core/dense.hpp"
#include "tree/box_layout.hpp"

namespace h2 {

using BoxBases = PerBox<Matrix>;

class Transfer {
public:
  // The next level's boxes are at `coarse_depth`. Collective.
  Transfer(const Partition &partition, int depth, int coarse_depth, std::shared_ptr<const BoxBases> U);

  Index bytes() const;

  // coarse = U^H fine and fine += U coarse; with conj(U) if `conjugated`. Collective.
  void restrict_to(bool conjugated, ConstView fine, View coarse) const;
  void prolong_add(bool conjugated, ConstView coarse, View fine) const;

  // Their second and first halves: between the next level's vectors and the coefficients along the owned U. Collective.
  void gather(ConstView along, View coarse) const;
  void spread(ConstView coarse, View along) const;

private:
  void collect(View coarse) const;
  ConstView distribute(ConstView coarse) const;

  std::shared_ptr<const BoxBases> U_;
  BoxLayout layout_; // of the coarse unknowns, by fine box
  Range coarse_;     // those that lie in owned coarse boxes
  mutable Matrix work_;
};

} // namespace h2
