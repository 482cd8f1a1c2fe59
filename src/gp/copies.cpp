#include "gp/copies.hpp"

#include "gp/precision.hpp"
#include "gp/whole_tree.hpp"

#include <charconv>
#include <limits>
#include <map>
#include <numeric>

namespace h2::gp {

namespace {

using Group = std::vector<Index>;

// All that a row holds but its value.
Points conditions_of(const Measurements &given, const std::vector<Index> &rows)
{
  const Sites &sites = given.sites;
  Points conditions(sites.dim + sites.width + 1);
  for (const Index row : rows) {
    std::copy_n(sites.coordinates.begin() + row * sites.dim, sites.dim, std::back_inserter(conditions.records));
    std::copy_n(sites.covariates.begin() + row * sites.width, sites.width, std::back_inserter(conditions.records));
    conditions.records.push_back(given.noise[row]);
    conditions.ids.push_back(row);
  }
  return conditions;
}

// Gives a place on the sphere one spelling. Every longitude takes on the rounding that a further turn brings, and then loses it.
void unify_longitudes(Points &conditions)
{
  constexpr Real steps_in_a_degree = 1e10; // of 0.01 mm, and a thousand times that rounding
  for (Index i = 0; i < conditions.size(); ++i) {
    Real *x = &conditions.records[i * conditions.stride];
    require_latitude(conditions.ids[i], x[1]);
    const Real turned = x[0] - 360 * std::floor(x[0] / 360) + 360;
    x[0] = std::abs(x[1]) == 90 ? 0 : std::fmod(std::round((turned + 180) * steps_in_a_degree), 360 * steps_in_a_degree);
  }
}

// Visits the indices of each set of equal records, in rising order.
template <class Visit>
void for_equal_records(const Points &points, Visit &&visit)
{
  Group order(points.size());
  std::iota(order.begin(), order.end(), 0);
  const auto precedes = [&](Index a, Index b) {
    return std::ranges::lexicographical_compare(std::span(points[a], points.stride), std::span(points[b], points.stride));
  };
  std::ranges::stable_sort(order, precedes);
  for (Index first = 0, end = 1; first < length(order); first = end++) {
    while (end < length(order) && !precedes(order[first], order[end])) ++end;
    visit(std::span<const Index>(&order[first], end - first));
  }
}

// Rows that differ in nothing but their values are readings at one site. Two of them that agree in the value too are a tie.
class Readings {
public:
  Readings(const Points &conditions, const std::vector<Real> &values) : values_(values), sites_(conditions.stride), is_first_(values.size())
  {
    for_equal_records(conditions, [&](std::span<const Index> site) {
      sites_.append(conditions, site[0]);
      is_first_[sites_.ids.back()] = true;
      if (site.size() == 1) return;
      Tally &tally = repeated_.emplace_back();
      for (const Index i : site) tally[values[conditions.ids[i]]].push_back(conditions.ids[i]);
    });
  }

  // Where ties are rare, copies show as too many of them. Where they are the rule, as among zeros and ones, as too few exceptions.
  bool are_copies() const
  {
    if (repeated_.empty()) return false;
    const Real near = share_of_equal_neighbours();
    return has_too_many_ties(near) || has_too_few_disagreements(near);
  }

  // Sets each copy's entry to the first row that it equals.
  void point_to_originals(std::vector<Index> &originals) const
  {
    for (const Tally &tally : repeated_)
      for (const auto &[value, rows] : tally)
        for (const Index row : rows) originals[row] = rows[0];
  }

private:
  using Tally = std::map<Real, std::vector<Index>>; // the rows with each value

  static Real count_of(const std::vector<Index> &rows) { return static_cast<Real>(rows.size()); }

  static constexpr Real significant = 3; // standard deviations of a Poisson count

  // Readings at one site disagree less often than those at neighbouring sites, but not vastly so.
  bool has_too_few_disagreements(Real near) const
  {
    constexpr Real vastly = 10;
    const auto found = static_cast<Real>(std::ranges::count_if(repeated_, [](const Tally &tally) { return tally.size() > 1; }));
    const Real expected = (1 - near) * static_cast<Real>(repeated_.size());
    return vastly * found < expected && found < expected - significant * std::sqrt(expected);
  }

  // Rounded readings tie by chance: about as often as they are one step apart, or as readings at neighbouring sites agree.
  bool has_too_many_ties(Real near) const
  {
    constexpr Real slack = 1.5;      // for noise with a sharper peak than the normal's
    constexpr Real odds = 3;         // of a tie at one site, over those between neighbours
    constexpr std::size_t piled = 4; // readings at an end of the range, as of no rain or at a limit of detection, which prove nothing
    const auto [least, most] = std::ranges::minmax(values_);
    Real pairs = 0, ties = 0;
    for (const Tally &tally : repeated_) {
      Real count = 0;
      for (const auto &[value, rows] : tally) {
        if (rows.size() >= piled && (value == least || value == most)) continue;
        count += count_of(rows);
        ties += count_of(rows) * (count_of(rows) - 1) / 2;
      }
      pairs += count * (count - 1) / 2;
    }
    if (ties == 0) return false;
    const Real expected = std::max(slack * ties_from_steps(), pairs * odds * near / (1 + (odds - 1) * near));
    return ties > expected + significant * std::sqrt(expected);
  }

  // Of the sites that follow each other in a tree.
  Real share_of_equal_neighbours() const
  {
    Points scaled = sites_;
    Bounds box(scaled.stride);
    for (Index i = 0; i < scaled.size(); ++i) box.include(scaled[i]);
    for (Index k = 0; k < length(scaled.records); ++k)
      if (const Real side = box.side(k % scaled.stride); side > 0) scaled.records[k] /= side;
    std::iota(scaled.ids.begin(), scaled.ids.end(), 0);
    const auto tree = whole_tree(scaled, scaled.stride, 2);
    std::vector<Index> rows(scaled.size());
    for (Index i = 0; i < length(rows); ++i) rows[i] = sites_.ids[tree->points().ids[i]];
    Real equal = 0;
    for (Index i = 1; i < length(rows); ++i) equal += values_[rows[i]] == values_[rows[i - 1]] ? 1 : 0;
    return equal / count_of(rows);
  }

  Real disagreeing_pairs() const
  {
    Real pairs = 0;
    for (const Tally &tally : repeated_)
      for (Real below = 0; const auto &[value, rows] : tally) {
        pairs += below * count_of(rows);
        below += count_of(rows);
      }
    return pairs;
  }

  // If n_k pairs differ by k steps, a normal curve through n_2 / 2 and n_1 / 2 has the height n_1 / 2 (n_1 / n_2)^(1/3) at 0.
  // If none differs by more than one, the noise is finer than a step, and explains any number of ties.
  // A step leads to the next value that occurs, if it is about the smallest of all, or if both values occur at several sites.
  Real ties_from_steps() const
  {
    constexpr Real one_step = 1.5; // times the smallest
    std::map<Real, Index> sites_with;
    for (const Index row : sites_.ids) ++sites_with[values_[row]];
    for (const Tally &tally : repeated_)
      for (const auto &[value, rows] : tally) sites_with[value] += is_first_[rows[0]] ? 0 : 1;
    Real smallest = infinity;
    for (auto level = sites_with.begin(); std::next(level) != sites_with.end(); ++level)
      smallest = std::min(smallest, std::next(level)->first - level->first);

    std::array<Real, 2> apart{};
    for (const Tally &tally : repeated_)
      for (const auto &[value, rows] : tally) {
        auto level = sites_with.find(value);
        for (Real &pairs : apart) {
          const auto below = level++;
          if (level == sites_with.end()) break;
          if (level->first - below->first > one_step * smallest && std::min(level->second, below->second) < 2) break;
          if (const auto other = tally.find(level->first); other != tally.end()) pairs += count_of(rows) * count_of(other->second);
        }
      }
    if (apart[0] > 0 && apart[0] == disagreeing_pairs()) return infinity;
    return apart[0] / 2 * std::cbrt((apart[0] + 1) / (apart[1] + 1));
  }

  const std::vector<Real> &values_;
  Points sites_;                // with the first row of each as its id
  std::vector<bool> is_first_;  // of each row, at its site
  std::vector<Tally> repeated_; // the sites with several readings
};

Points rounded(Points points, int bits)
{
  for (Real &number : points.records) number = to_bits(number, bits);
  return points;
}

// Whether it is a number of single precision, as it is held or as it is printed: in the fewest digits, or in nine.
bool is_single(Real number)
{
  if (std::abs(number) > std::numeric_limits<float>::max()) return false;
  const auto single = static_cast<float>(number);
  const auto is_printed = [&](auto... precision) {
    std::array<char, 32> digits{};
    Real read = 0;
    std::from_chars(digits.data(),
                    std::to_chars(digits.data(), digits.data() + digits.size(), single, std::chars_format::scientific, precision...).ptr,
                    read);
    return read == number;
  };
  return number == single || is_printed() || is_printed(std::numeric_limits<float>::max_digits10 - 1);
}

// Of rows that agree in single precision: whether no column has two different numbers that hold more digits than that.
bool may_be_one_row(const Points &conditions, const std::vector<Real> &values, const Group &group)
{
  constexpr Real last_digits = 1e-14; // which arithmetic changes, or printing 15 of them
  for (Index k = 0; k <= conditions.stride; ++k) {
    std::optional<Real> full;
    for (const Index i : group) {
      const Real number = k < conditions.stride ? conditions[i][k] : values[conditions.ids[i]];
      if (is_single(number)) continue;
      if (full && std::abs(number - *full) > last_digits * std::abs(number)) return false;
      full = number;
    }
  }
  return true;
}

// Of each site, whether the others are well apart from it in single precision. Closely spaced Unix times or UTM metres are not.
std::vector<bool> are_resolved(const Points &singles)
{
  constexpr int spare_bits = 4;
  std::vector<bool> resolved(singles.size());
  for_equal_records(rounded(singles, single_bits - spare_bits), [&](std::span<const Index> near) {
    const auto is_the_first = [&](Index i) { return std::equal(singles[i], singles[i] + singles.stride, singles[near[0]]); };
    const bool is_one_site = std::ranges::all_of(near, is_the_first);
    for (const Index i : near) resolved[i] = is_one_site;
  });
  return resolved;
}

// Copies that have lost digits on their way. Distinct rows may agree in single precision too, so most of those that agree must
// look like one row in two precisions, at a site that stands apart; and chance must not explain them.
void point_rounded_copies(const Points &conditions, const std::vector<Real> &values, std::vector<Index> &originals)
{
  const Points singles = rounded(conditions, single_bits);
  std::vector<Real> single_values = values;
  for (Real &value : single_values) value = to_bits(value, single_bits);
  std::vector<Group> agreeing;
  for_equal_records(singles, [&](std::span<const Index> site) {
    std::map<Real, Group> with_value;
    for (const Index i : site) with_value[single_values[conditions.ids[i]]].push_back(i);
    for (const auto &[value, group] : with_value) {
      const auto differs = [&, first = group[0]](Index i) {
        return values[conditions.ids[i]] != values[conditions.ids[first]] ||
               !std::equal(conditions[i], conditions[i] + conditions.stride, conditions[first]);
      };
      if (std::ranges::any_of(group, differs)) agreeing.push_back(group);
    }
  });
  const Index all = length(agreeing);
  std::erase_if(agreeing, [&](const Group &group) { return !may_be_one_row(conditions, values, group); });
  if (agreeing.empty()) return;
  const std::vector<bool> resolved = are_resolved(singles);
  const Index telling = std::ranges::count_if(agreeing, [&](const Group &group) { return resolved[group[0]]; });
  if (2 * telling <= all || !Readings(singles, single_values).are_copies()) return;
  for (const Group &group : agreeing)
    for (const Index i : group) originals[conditions.ids[i]] = conditions.ids[group[0]];
}

} // namespace

std::vector<Index> find_originals(const Model &model, const Measurements &given, const std::vector<Index> &rows)
{
  std::vector<Index> originals(given.values.size());
  std::iota(originals.begin(), originals.end(), 0);
  Points conditions = conditions_of(given, rows);
  if (model.geographic && given.sites.dim >= 2) unify_longitudes(conditions);
  if (model.keeps_copies) return originals;
  if (const Readings readings(conditions, given.values); readings.are_copies()) readings.point_to_originals(originals);

  std::vector<Index> left = rows;
  std::erase_if(left, [&](Index row) { return originals[row] != row; });
  point_rounded_copies(conditions_of(given, left), given.values, originals);
  for (Index &original : originals) original = originals[original];
  return originals;
}

} // namespace h2::gp
