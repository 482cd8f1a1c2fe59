#include "estimate.hpp"

#include <numbers>

namespace bem {
namespace {

// The samples miss the corners of an element, and a mark of another body can fall between them.
constexpr double safety = 1.5;

// What each error is measured against. Errors that do not count have an infinite scale.
SquareMatrix scales_of(const Response &response, std::size_t cases)
{
  constexpr double weak = 0.01;
  const SquareMatrix &C = response.capacitance;
  const std::size_t all = cases - 1;
  SquareMatrix scales(cases, HUGE_VAL);
  for (std::size_t i = 0; i < C.size; ++i) {
    for (std::size_t j = 0; j <= i; ++j) scales(i, j) = std::max(std::abs(C(i, j)), weak * std::min(C(i, i), C(j, j)));
    scales(all, i) = std::abs(C.sum());
    if (!response.induced.empty()) scales(C.size, i) = std::max(std::abs(response.induced[i]), weak);
  }
  scales(all, all) = std::abs(C.sum());
  if (!response.induced.empty()) scales(C.size, C.size) = std::abs(response.reaction);
  return scales;
}

double squared_norm(std::span<const double> values)
{
  return std::inner_product(values.begin(), values.end(), values.begin(), 0.0);
}

// The direction in which a panel is widest against the mark that another leaves on it.
int coarser_direction(const Panel &panel, const Panel &other, double gap)
{
  const auto marks = [&](int direction) { return norm(panel.axis(direction)) / (gap + other.extent(unit(panel.axis(direction)))); };
  return marks(0) >= marks(1) ? 0 : 1;
}

} // namespace

Estimate::Estimate(std::span<const Element> elements, const Samples &samples, std::span<const double> potentials, const Response &response)
    : elements_(elements), samples_(samples), shares_(shares_of_capacitance(elements)),
      cases_(potentials.size() / samples.points.size() + 1), scales_(scales_of(response, cases_)), errors_(cases_)
{
  const std::size_t own_samples = elements.size() * samples_per_element;
  for (std::size_t p = 0; p < samples.points.size(); ++p) {
    const Element &element = elements[p < own_samples ? p / samples_per_element : samples.mirrors[p - own_samples].element];
    for (std::size_t k = 0; k + 1 < cases_; ++k)
      residuals_.push_back((static_cast<int>(k) == element.conductor ? 1 : 0) - potentials[p * (cases_ - 1) + k]);
    const auto first = residuals_.end() - (cases_ - 1);
    residuals_.push_back(std::accumulate(first, first + response.capacitance.size, 0.0));
  }

  const Visit add = [&](const Term &term) {
    for (std::size_t i = 0; i < cases_; ++i)
      for (std::size_t j = 0; j <= i; ++j) errors_(i, j) += safety * term.weight * term.sizes[i] * term.sizes[j];
  };
  for_each_side_term(add);
  for_each_gap_term(add);

  const SquareMatrix moves = corrections(response.capacitance); // each is an error for certain
  for (std::size_t i = 0; i < moves.size; ++i)
    for (std::size_t j = 0; j <= i; ++j) errors_(i, j) = std::max(errors_(i, j), std::abs(moves(i, j)));
}

// On a plane, a residual that swings by R over a strip has an energy of 0.58 R^2 for each length of the strip, if it is odd about the
// middle. An even one of that depth has 0.17 R^2. Both follow from the Fourier series of a row of such strips.
void Estimate::for_each_side_term(const Visit &visit) const
{
  constexpr double on_plane = 0.58 / 2;
  constexpr double on_wire = 0.5;
  const double even_excess = 1 - std::sqrt(0.17 / 0.58);

  std::vector<double> sizes(cases_);
  for (std::size_t e = 0; e < elements_.size(); ++e) {
    const Panel panel = elements_[e].framed().panel;
    const auto middle = residuals(e * samples_per_element + middle_sample);
    for (int side = 0; side < 4; ++side) {
      const auto here = residuals(e * samples_per_element + side);
      const auto opposite = residuals(e * samples_per_element + (side + 2) % 4);
      for (std::size_t k = 0; k < cases_; ++k)
        sizes[k] = std::abs(here[k] - middle[k] - even_excess * ((here[k] + opposite[k]) / 2 - middle[k]));
      visit({e, side, std::max(on_plane * panel.area() / norm(panel.axis(direction_to(side))), on_wire * shares_[e]), sizes});
    }
  }
}

// A residual that differs across a thin gap drives the field of a plate capacitor, of which each side counts half.
void Estimate::for_each_gap_term(const Visit &visit) const
{
  std::vector<double> sizes(cases_);
  for (std::size_t point = elements_.size() * samples_per_element; const auto &[sample, facing, gap] : samples_.mirrors) {
    const auto here = residuals(sample);
    const auto there = residuals(point++);
    for (std::size_t k = 0; k < cases_; ++k) sizes[k] = std::abs(here[k] - there[k]);

    const std::size_t e = sample / samples_per_element;
    const int side = static_cast<int>(sample % samples_per_element);
    const Panel panel = elements_[e].framed().panel;
    const Panel other = elements_[facing].framed().panel;
    const double weight = std::max(panel.area() / (8 * std::numbers::pi * gap), shares_[e]) / samples_per_element;
    const double blame = squared_norm(here) / (squared_norm(here) + squared_norm(there) + 1e-300);
    visit({e, side == middle_sample ? middle_of(coarser_direction(panel, other, gap)) : side, blame * weight, sizes});
    visit({static_cast<std::size_t>(facing), middle_of(coarser_direction(other, panel, gap)), (1 - blame) * weight, sizes});
  }
}

double Estimate::error() const
{
  double largest = 0;
  for (std::size_t k = 0; k < errors_.entries.size(); ++k) largest = std::max(largest, errors_.entries[k] / scales_.entries[k]);
  return largest;
}

// Doerfler's marking: the largest terms of the entries that fall short, up to a share of their sum.
std::vector<Cuts> Estimate::cuts_towards(double accuracy) const
{
  constexpr double aim = 0.8;         // of the accuracy, so that the last pass does not just miss it
  constexpr double gain = 0.6;        // the part of a term that its cut removes
  constexpr double least_share = 0.5; // less would not be worth a solve
  constexpr double most_share = 0.9;  // more would cut where nothing is wrong
  constexpr double tie = 0.999;       // keeps the mesh of a symmetric shape symmetric

  SquareMatrix urgency(cases_);
  for (std::size_t k = 0; k < urgency.entries.size(); ++k)
    if (errors_.entries[k] > aim * accuracy * scales_.entries[k]) urgency.entries[k] = 1 / scales_.entries[k];
  std::vector<double> losses(elements_.size() * cut_places);
  const Visit add = [&](const Term &term) {
    for (std::size_t i = 0; i < cases_; ++i)
      losses[term.element * cut_places + term.place] +=
          term.weight * term.sizes[i] * std::inner_product(term.sizes.begin(), term.sizes.begin() + i + 1, urgency.row(i).begin(), 0.0);
  };
  for_each_side_term(add);
  for_each_gap_term(add);

  std::vector<double> sorted = losses;
  std::ranges::sort(sorted, std::greater{});
  double wanted =
      std::clamp((1 - aim * accuracy / error()) / gain, least_share, most_share) * std::accumulate(sorted.begin(), sorted.end(), 0.0);
  const double least = *std::find_if(sorted.begin(), sorted.end() - 1, [&](double loss) { return (wanted -= loss) <= 0; });

  std::vector<Cuts> cuts(elements_.size());
  for (std::size_t k = 0; k < losses.size(); ++k)
    if (losses[k] > tie * least) cuts[k / cut_places] |= 1U << k % cut_places;
  return cuts;
}

} // namespace bem
