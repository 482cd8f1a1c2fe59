#include "kernels/radial_table.hpp"

#include "core/error.hpp"
#include "kernels/chebyshev.hpp"

#include <bit>
#include <utility>

namespace h2 {

namespace {

using namespace chebyshev;

constexpr Index roots_per_halving = 4; // of the distance

Index count_of(Real u)
{
  return std::bit_cast<Index>(u) >> RadialTable::root_shift;
}

Real start_of_count(Index count)
{
  return std::bit_cast<Real>(count << RadialTable::root_shift);
}

class Tabulation {
public:
  Tabulation(const RadialFunction &function, Real tolerance) : function_(function), tolerance_(tolerance) {}

  Scalar value_at(Real r) const
  {
    Scalar value = 0;
    evaluate({&r, 1}, {&value, 1});
    return value;
  }

  RadialTable run(const Domain &domain, Real unit)
  {
    RadialTable table{.unit = unit, .at_zero = value_at(0), .halves = {}, .coefficients = {}};
    sample_roots(domain, table);
    for (Index done = 1; done < length(pieces_);) {
      const Index end = length(pieces_);
      for (; done < end; ++done) fit(done, table);
      sample(unit, std::span(pieces_).subspan(end));
    }
    find_kinks(table);
    for (const Piece &piece : pieces_) {
      table.halves.push_back(piece.halves);
      if (std::ranges::any_of(piece.values, [](Scalar value) { return std::imag(value) != 0; })) table.parts = 2;
    }
    table.coefficients.resize(table.parts * table.terms * table.pieces());
    for (Index i = 0; i < table.pieces(); ++i) {
      if (pieces_[i].halves == 0) table.set_piece(i, powers_of(series_of(pieces_[i].values), table.terms));
    }
    return table;
  }

private:
  struct Piece {
    Real low, high; // in u
    Index root = 0, depth = 0, halves = 0;
    Series values{};

    Real size() const
    {
      return std::abs(*std::ranges::max_element(values, {}, [](Scalar value) { return std::abs(value); }));
    }
  };

  void evaluate(std::span<const Real> distances, std::span<Scalar> values) const
  {
    if (distances.empty()) return;
    function_(distances, values);
    const auto bad = std::ranges::find_if_not(values, is_finite);
    if (bad == values.end()) return;
    const Real r = distances[bad - values.begin()];
    throw Error(Fault::not_finite, text("The radial function is ", *bad, " at the distance ", r, ", which is not finite. ",
                                        r == 0 ? "A singular kernel needs its own value where points coincide"
                                               : "It must be finite up to 1.25 times the diagonal of the box around the points"));
  }

  void sample(Real unit, std::span<Piece> pieces) const
  {
    std::vector<Real> distances;
    for (const Piece &piece : pieces)
      for (Index j = 0; j < nodes; ++j) {
        const Real u = node(j, piece.low, piece.high);
        distances.push_back(unit * std::sqrt(u != 1 ? u : piece.low == 1 ? 1 + 8 * epsilon : 1 - 8 * epsilon)); // each side of a jump
      }
    std::vector<Scalar> values(distances.size());
    evaluate(distances, values);
    for (Index i = 0; i < length(pieces); ++i) std::copy_n(values.begin() + i * nodes, nodes, pieces[i].values.begin());
  }

  // From the longest distance down, until no two points can be nearer, or the function has settled at its value for 0.
  void sample_roots(const Domain &domain, RadialTable &table)
  {
    constexpr Index batch = RadialTable::least_roots - 1;
    const auto count_at = [&](Real r) { return count_of(std::pow(std::clamp(r / table.unit, 1e-148, 1e148), 2)); };
    const Index highest = count_at(domain.longest * (1 + rounding_noise)), lowest = count_at(domain.shortest);
    const auto has_settled = [&](Scalar value) { return std::abs(value - table.at_zero) < 4 * epsilon * std::abs(table.at_zero); };
    pieces_.clear();
    do {
      for (Index i = 0; i < batch; ++i) {
        const Index count = highest - length(pieces_);
        pieces_.push_back({start_of_count(count), start_of_count(count + 1)});
      }
      sample(table.unit, std::span(pieces_).last(batch));
    } while (highest - length(pieces_) >= lowest && !std::ranges::all_of(pieces_.back().values, has_settled));
    table.first = highest - length(pieces_);
    pieces_.push_back({0, pieces_.back().low});
    pieces_.back().values.fill(pieces_[pieces_.size() - 2].values.back());
    std::ranges::reverse(pieces_);
    table.roots = length(pieces_);
    scales_.assign(table.roots, std::numeric_limits<Real>::min() / epsilon);
    for (Index root = 0; root < table.roots; ++root) {
      pieces_[root].root = root;
      for (Index above = root; above < std::min(table.roots, root + 2 * roots_per_halving + 1); ++above)
        scales_[above] = std::max(scales_[above], pieces_[root].size());
    }
  }

  // The series is cut where it meets rounding, or a level of noise that the tolerance allows.
  void fit(Index place, RadialTable &table)
  {
    constexpr Index deepest = 44;
    const Piece piece = pieces_[place];
    const Series series = series_of(piece.values);
    const Real scale = scales_[piece.root], negligible = std::clamp(3 * noise_of(series), 4 * epsilon * scale, tolerance_ * scale);
    Index terms = nodes;
    while (terms > 1 && std::abs(series[terms - 1]) <= negligible) --terms;
    if (terms <= RadialTable::most_terms) {
      table.terms = std::max(table.terms, terms);
      return;
    }
    const Real middle = (piece.low + piece.high) / 2;
    if (piece.depth == deepest || length(pieces_) + 2 > RadialTable::most_pieces) {
      std::ostringstream where;
      where << table.unit * std::sqrt(middle);
      throw Error(Fault::inaccurate,
                  piece.depth == deepest
                      ? text("The radial function jumps by ", std::abs(piece.values.front() - piece.values.back()), " at the distance ",
                             where.str(), ", so it cannot be tabulated. Make it continuous, or use MatH2SetPointKernel()")
                      : text("The radial function is too noisy, or oscillates too fast, to be tabulated at the distance ", where.str(),
                             ". Evaluate it more accurately, loosen -mat_h2_tolerance, or use MatH2SetPointKernel()"));
    }
    pieces_[place].halves = length(pieces_);
    pieces_.push_back({piece.low, middle, piece.root, piece.depth + 1});
    pieces_.push_back({middle, piece.high, piece.root, piece.depth + 1});
  }

  // An oscillation needs pieces of one size throughout a root, and a kink ever smaller ones around it.
  void find_kinks(RadialTable &table) const
  {
    constexpr Index telling = 4; // halvings
    std::vector<Index> shallowest(table.roots, largest_index);
    for (const Piece &piece : pieces_)
      if (piece.halves == 0) shallowest[piece.root] = std::min(shallowest[piece.root], piece.depth);
    for (const Piece &piece : pieces_)
      if (piece.halves != 0 && piece.depth >= shallowest[piece.root] + telling) {
        table.rough.include(table.unit * std::sqrt(piece.low));
        table.rough.include(table.unit * std::sqrt(piece.high));
      }
  }

  const RadialFunction &function_;
  Real tolerance_;
  std::vector<Piece> pieces_;
  std::vector<Real> scales_; // of each root
};

// Where the function falls to zero for good, unless it only underflows.
std::optional<Real> end_of_support(const Tabulation &tabulation, const RadialTable &table)
{
  const Real longest = table.start_of(table.roots);
  Real inside = table.reach(0), outside = longest;
  if (inside >= longest) return {};
  while (inside > table.start_of(1) && tabulation.value_at(inside) == Scalar(0)) outside = std::exchange(inside, 0.9 * inside);
  while (outside - inside > 2 * epsilon * outside) {
    const Real middle = (inside + outside) / 2;
    (tabulation.value_at(middle) == Scalar(0) ? outside : inside) = middle;
  }
  const bool is_abrupt = std::abs(tabulation.value_at(0.8 * outside)) > 1e-12 * std::abs(tabulation.value_at(outside / 8));
  return is_abrupt ? std::optional(outside) : std::nullopt;
}

} // namespace

Real RadialTable::start_of(Index root) const
{
  return unit * std::sqrt(start_of_count(first + root));
}

void RadialTable::set_piece(Index piece, std::span<const Scalar> powers)
{
  for (Index k = 0; k < parts * terms; ++k)
    coefficients[k * pieces() + piece] = k < terms ? std::real(powers[k]) : std::imag(powers[k - terms]);
}

Scalar RadialTable::operator()(Real r) const
{
  const Real u = r * r * factor();
  if (u == 0) return at_zero;
  const Index count = count_of(u);
  Index piece = std::clamp<Index>(count - first, 0, roots - 1);
  Real t = 2 * (u - start_of_count(count)) / (start_of_count(count + 1) - start_of_count(count)) - 1;
  for (; halves[piece] != 0; t = t < 0 ? 2 * t + 1 : 2 * t - 1) piece = halves[piece] + (t < 0 ? 0 : 1);
  Scalar value = 0;
  for (Index part = 0; part < parts; ++part)
    for (Index k = terms - 1; k >= 0; --k) {
      Real &sum = reinterpret_cast<Real *>(&value)[part];
      sum = sum * t + row(part, k)[piece];
    }
  return value;
}

Real RadialTable::checksum() const
{
  constexpr int samples = 16;
  Real sum = std::abs(at_zero);
  for (int k = 1; k <= samples; ++k) sum += std::abs((*this)(std::ldexp(start_of(roots), -k)));
  return sum;
}

Real RadialTable::reach(Real magnitude) const
{
  constexpr int steps = 16; // within the last root that matters
  const std::function<Real(Index)> bound = [&](Index piece) {
    if (halves[piece] != 0) return std::max(bound(halves[piece]), bound(halves[piece] + 1));
    Real sum = 0;
    for (Index k = 0; k < parts * terms; ++k) sum += std::abs(row(0, k)[piece]);
    return sum;
  };
  Index root = roots - 1;
  while (root > 0 && bound(root) <= magnitude) --root;
  const Real start = start_of(root), step = (start_of(root + 1) - start) / steps;
  int end = steps;
  while (end > 0 && halves[root] == 0 && std::abs((*this)(start + step * (end - 1))) < magnitude / 2) --end;
  return root == roots - 1 && end == steps ? infinity : start + step * end;
}

RadialTable tabulate(const RadialFunction &function, const Domain &domain, Real tolerance, std::optional<Real> unit)
{
  constexpr Real odd = 0.7853; // keeps round distances, where kinks are likely, from the ends of the pieces, where none is seen
  Tabulation tabulation(function, std::max(tolerance, 8 * epsilon));
  RadialTable table = tabulation.run(domain, unit.value_or(odd * domain.longest));
  const std::optional<Real> end = end_of_support(tabulation, table);
  if (!end) return table;
  if (!unit) table = tabulation.run(domain, *end);
  table.rough.include(*end);
  return table;
}

} // namespace h2
