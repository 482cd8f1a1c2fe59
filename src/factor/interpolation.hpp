// The orthonormal basis U_l between the vectors of two levels.
#pragma once

#include "core/matrix.hpp"

namespace h2 {

class Interpolation {
public:
  virtual ~Interpolation() = default;

  virtual Index fine_size() const = 0;
  virtual Index bytes() const = 0;

  // coarse = U^H fine and fine = U coarse; with conj(U) if `conjugated`. Collective.
  virtual void restrict_to(bool conjugated, ConstView fine, View coarse) const = 0;
  virtual void prolong(bool conjugated, ConstView coarse, View fine) const = 0;
};

} // namespace h2
