// The error of a solution, from its residuals, and the cuts that lower it most.
//
// Let r_i be the potential that case i misses on the conductors. The error of C_ij is the mutual energy of the two fields that would make
// up for r_i and r_j. Since r has the mean 0 on each element, those fields are local, and the energy is close to a sum of terms w r_i r_j:
// one for each side of each element, and one for each mirror. An interface is left with some free charge, also of mean 0, whose error is
// its energy in the true potential of the other case.
#pragma once

#include "response.hpp"
#include "samples.hpp"

#include <functional>

namespace bem {

// The factor of the terms that hold an interface's true potential. At a high contrast that is hard to tell from the sampled one, and those
// terms overshoot. So the change that each pass brings is held against the estimate before it.
class Trust {
public:
  void learn(const SquareMatrix &capacitance, double contrast);
  void note(double error) { error_ = error; }
  [[nodiscard]] double value() const { return value_; }

private:
  SquareMatrix capacitance_;
  double error_ = 0, value_ = 1;
};

class Estimate {
public:
  // `potentials` and `normal_fields` have, for each of their samples, a value for each case. The elements and the samples are borrowed.
  Estimate(std::span<const Element> elements, const Samples &samples, std::span<const double> potentials,
           std::span<const double> normal_fields, const Response &response, double trust);

  // The largest error of an entry, over that entry or over a hundredth of its row's diagonal, whichever is larger.
  [[nodiscard]] double error() const;

  [[nodiscard]] std::vector<Cuts> cuts_towards(double accuracy) const;

private:
  struct Term {
    std::size_t element;
    int place; // of the cut that lowers it
    double weight;
    std::span<const double> left, right; // the term of C_ij is the weight times the mean of left_i right_j and left_j right_i
  };
  using Visit = std::function<void(const Term &)>;

  void for_each_term(const Visit &visit) const;
  void for_each_side_term(const Visit &visit) const;
  void for_each_interface_term(const Visit &visit) const;
  void for_each_gap_term(const Visit &visit) const;

  double trust_;
  std::span<const Element> elements_;
  const Samples &samples_;
  std::vector<double> shares_;
  std::size_t cases_;                             // those of the solution, and last that of all conductors at 1 V
  std::vector<double> residuals_, normal_fields_; // for each sample, a value for each case
  SquareMatrix scales_, errors_;
};

} // namespace bem
