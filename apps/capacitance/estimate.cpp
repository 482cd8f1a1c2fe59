#include "estimate.hpp"

#include <numbers>

namespace bem {
namespace {

// The samples miss the corners of an element, and a mark of another body can fall between them.
constexpr double safety = 1.5;

// What each error is measured against. Errors that do not count have an infinite scale.
SquareMatrix scales_of(const Response &response, std::size_t cases)
{
  const SquareMatrix &C = response.capacitance;
  const std::size_t all = cases - 1;
  SquareMatrix scales(cases, HUGE_VAL);
  for (std::size_t i = 0; i < C.size; ++i) {
    for (std::size_t j = 0; j <= i; ++j) scales(i, j) = error_scale(C, i, j);
    scales(all, i) = std::abs(C.sum());
    if (!response.induced.empty()) scales(C.size, i) = std::max(std::abs(response.induced[i]), weak_coupling);
  }
  scales(all, all) = std::abs(C.sum());
  if (!response.induced.empty()) scales(C.size, C.size) = std::abs(response.reaction);
  return scales;
}

// Adds to each row of `width` values the sum of the first `conductors`.
std::vector<double> with_sums(std::span<const double> rows, std::size_t width, std::size_t conductors)
{
  std::vector<double> wider;
  for (auto row = rows.begin(); row != rows.end(); row += width) {
    wider.insert(wider.end(), row, row + width);
    wider.push_back(std::accumulate(row, row + conductors, 0.0));
  }
  return wider;
}

// On a plane, a residual that swings by R over a strip has an energy of 0.58 R^2 for each length of the strip, if it is odd about the
// middle. An even one of that depth has 0.17 R^2. Both follow from the Fourier series of a row of such strips.
constexpr double on_plane = 0.58 / 2;

// From the middle of an element to one side, in case k. The even part is shrunk, so that one weight serves both.
double swing(std::span<const double> values, std::size_t cases, std::size_t element, int side, std::size_t k)
{
  const auto at = [&](int sample) { return values[(element * samples_per_element + sample) * cases + k]; };
  const double even = (at(side) + at((side + 2) % 4)) / 2 - at(middle_sample);
  return at(side) - at(middle_sample) - (1 - std::sqrt(0.17 / 0.58)) * even;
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

// A pass usually brings a fifth of the estimate, and no less than half of that. The overshoot is never more than the contrast.
void Trust::learn(const SquareMatrix &capacitance, double contrast)
{
  constexpr double least_usual_change = 0.1;
  if (error_ > 0)
    value_ = std::clamp(value_ * relative_change(capacitance_, capacitance) / (least_usual_change * error_), 1 / contrast, 1.0);
  capacitance_ = capacitance;
}

Estimate::Estimate(std::span<const Element> elements, const Samples &samples, std::span<const double> potentials,
                   std::span<const double> normal_fields, const Response &response, double trust)
    : trust_(trust), elements_(elements), samples_(samples), shares_(shares_of_capacitance(elements)),
      cases_(potentials.size() / samples.points.size() + 1), residuals_(with_sums(potentials, cases_ - 1, response.capacitance.size)),
      normal_fields_(with_sums(normal_fields, cases_ - 1, response.capacitance.size)), scales_(scales_of(response, cases_)), errors_(cases_)
{
  const std::size_t own_samples = elements.size() * samples_per_element;
  for (std::size_t p = 0; p < samples.points.size(); ++p) {
    const Material &material = elements[p < own_samples ? p / samples_per_element : samples.mirrors[p - own_samples].element].material;
    if (material.is_interface()) continue;
    residuals_[p * cases_ + material.conductor] -= 1;
    residuals_[p * cases_ + cases_ - 1] -= 1;
  }

  for_each_term([&](const Term &term) {
    for (std::size_t i = 0; i < cases_; ++i)
      for (std::size_t j = 0; j <= i; ++j)
        errors_(i, j) += safety * term.weight / 2 * (term.left[i] * term.right[j] + term.right[i] * term.left[j]);
  });

  const SquareMatrix moves = corrections(response.capacitance); // each is an error for certain
  for (std::size_t i = 0; i < moves.size; ++i)
    for (std::size_t j = 0; j <= i; ++j) errors_(i, j) = std::max(errors_(i, j), std::abs(moves(i, j)));
}

void Estimate::for_each_term(const Visit &visit) const
{
  for_each_side_term(visit);
  for_each_interface_term(visit);
  for_each_gap_term(visit);
}

void Estimate::for_each_side_term(const Visit &visit) const
{
  constexpr double on_wire = 0.5;
  std::vector<double> sizes(cases_);
  for (std::size_t e = 0; e < elements_.size(); ++e) {
    if (elements_[e].material.is_interface()) continue;
    const Panel panel = elements_[e].framed().panel;
    for (int side = 0; side < 4; ++side) {
      for (std::size_t k = 0; k < cases_; ++k) sizes[k] = std::abs(swing(residuals_, cases_, e, side, k));
      const double weight = std::max(on_plane * panel.area() / norm(panel.axis(direction_to(side))), on_wire * shares_[e]);
      visit({e, side, elements_[e].material.media.mean() * weight, sizes, sizes});
    }
  }
}

// A stray free density rho that swings over a length l raises a potential of about rho l / mean(eps) by itself. That part of the sampled
// potential is not the true one's, and at a high contrast it is nearly all. It counts only with the lesser permittivity.
void Estimate::for_each_interface_term(const Visit &visit) const
{
  constexpr double per_area = 0.375; // makes the two sides' terms exact for a linear density and potential
  std::vector<double> densities(cases_);
  std::vector<double> own_potentials(cases_);
  std::vector<double> true_potentials(cases_);
  for (std::size_t e = 0, interface = 0; e < elements_.size(); ++e) {
    if (!elements_[e].material.is_interface()) continue;
    const Panel panel = elements_[e].framed().panel;
    const Media &media = elements_[e].material.media;
    const auto length = [&](int side) { return norm(panel.axis(direction_to(side))); };
    const auto density = [&](int side, std::size_t k) {
      return std::abs((media.front - media.back) / (4 * std::numbers::pi) * swing(normal_fields_, cases_, interface, side, k));
    };
    for (int side = 0; side < 4; ++side) {
      for (std::size_t k = 0; k < cases_; ++k) {
        const auto own = [&](int s) { return density(s, k) * length(s) / media.mean(); };
        const double sampled = std::abs(swing(residuals_, cases_, e, side, k));
        const double most_own = std::max({own(0), own(1), own(2), own(3)});
        densities[k] = density(side, k);
        own_potentials[k] = std::max(own(side), std::min(sampled, 2 * most_own));
        true_potentials[k] = std::max(sampled - most_own, 0.0);
      }
      visit({e, side, trust_ * per_area * panel.area(), densities, true_potentials});
      visit({e, side, std::min(media.front, media.back) * on_plane * panel.area() / length(side), own_potentials, own_potentials});
    }
    ++interface;
  }
}

// A residual that differs across a thin gap drives the field of a plate capacitor, of which each side counts half.
void Estimate::for_each_gap_term(const Visit &visit) const
{
  std::vector<double> sizes(cases_);
  for (std::size_t point = elements_.size() * samples_per_element; const auto &[sample, facing, gap] : samples_.mirrors) {
    const auto here = std::span(residuals_).subspan(sample * cases_, cases_);
    const auto there = std::span(residuals_).subspan(point++ * cases_, cases_);
    for (std::size_t k = 0; k < cases_; ++k) sizes[k] = std::abs(here[k] - there[k]);

    const std::size_t e = sample / samples_per_element;
    const int side = static_cast<int>(sample % samples_per_element);
    const Panel panel = elements_[e].framed().panel;
    const Panel other = elements_[facing].framed().panel;
    const Media &media = elements_[e].material.media;
    const double permittivity =
        dot(samples_.points[point - 1] - samples_.points[sample], panel.vector_area()) > 0 ? media.front : media.back;
    const double weight = permittivity * std::max(panel.area() / (8 * std::numbers::pi * gap), shares_[e]) / samples_per_element;
    const double blame = squared_norm(here) / (squared_norm(here) + squared_norm(there) + 1e-300);
    visit({e, side == middle_sample ? middle_of(coarser_direction(panel, other, gap)) : side, blame * weight, sizes, sizes});
    visit({static_cast<std::size_t>(facing), middle_of(coarser_direction(other, panel, gap)), (1 - blame) * weight, sizes, sizes});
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
  for_each_term([&](const Term &term) {
    double loss = 0;
    for (std::size_t i = 0; i < cases_; ++i)
      for (std::size_t j = 0; j <= i; ++j) loss += urgency(i, j) * (term.left[i] * term.right[j] + term.right[i] * term.left[j]);
    losses[term.element * cut_places + term.place] += term.weight * loss;
  });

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
