// The error of a solution, from its residuals, and the cuts that lower it most.
//
// Let r_i be the potential that case i misses on the conductors. The error of C_ij is the mutual energy of the two fields that would make
// up for r_i and r_j. Since r has the mean 0 on each element, those fields are local, and the energy is close to a sum of terms w r_i r_j:
// one for each side of each element, and one for each mirror.
#pragma once

#include "response.hpp"
#include "samples.hpp"

#include <functional>

namespace bem {

class Estimate {
public:
  // `potentials` has, for each of the samples' points, a value for each case. The elements and the samples are borrowed.
  Estimate(std::span<const Element> elements, const Samples &samples, std::span<const double> potentials, const Response &response);

  // The largest error of an entry, over that entry or over a hundredth of its row's diagonal, whichever is larger.
  [[nodiscard]] double error() const;

  [[nodiscard]] std::vector<Cuts> cuts_towards(double accuracy) const;

private:
  struct Term {
    std::size_t element;
    int place; // of the cut that lowers it
    double weight;
    std::span<const double> sizes; // |r_i|
  };
  using Visit = std::function<void(const Term &)>;

  [[nodiscard]] std::span<const double> residuals(std::size_t point) const { return std::span(residuals_).subspan(point * cases_, cases_); }
  void for_each_side_term(const Visit &visit) const;
  void for_each_gap_term(const Visit &visit) const;

  std::span<const Element> elements_;
  const Samples &samples_;
  std::vector<double> shares_;
  std::size_t cases_; // those of the solution, and last that of all conductors at 1 V
  std::vector<double> residuals_;
  SquareMatrix scales_, errors_;
};

} // namespace bem
