// S_l = (I - U U^H) / mu, for a level on whose complements only the nugget is left. It stores nothing but U.
#pragma once

#include "pc/coarsening.hpp"
#include "pc/smoother.hpp"
#include "pc/transfer.hpp"

namespace h2 {

// Rounding leaves epsilon / mu of S on the range of U, which must stay well below the inverse of A's largest eigenvalue.
constexpr Real largest_projected_condition = 1e13;

class NuggetSmoother : public SplitSmoother {
public:
  // The splitting's boxes are all isolated.
  explicit NuggetSmoother(const Splitting &splitting);

  void apply_with(const Correction &correction, bool transposed, ConstView B, View X) const override;
  void draw(std::uint64_t seed, View X) const override;
  Real log_determinant() const override;

private:
  Index coarse_size_ = 0;
  std::shared_ptr<const BoxBases> U_;
  std::vector<Real> mu_; // of each box: the mean eigenvalue on its complement
  mutable Matrix along_, corrected_;
};

} // namespace h2
