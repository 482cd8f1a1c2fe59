#include "gp/rows.hpp"

#include "core/error.hpp"
#include "gp/marks.hpp"
#include "gp/point_tree.hpp"

#include <map>
#include <numeric>

namespace h2::gp {

namespace {

std::vector<Real> column_of(const std::vector<Real> &numbers, Index width, Index k)
{
  std::vector<Real> column;
  for (Index i = k; i < length(numbers); i += width) column.push_back(numbers[i]);
  return column;
}

std::vector<Index> rows_with_marks(const std::vector<Real> &column, const MarkFinder &is_mark)
{
  std::vector<Index> rows;
  for (Index i = 0; i < length(column); ++i)
    if (is_mark(column[i])) rows.push_back(i);
  return rows;
}

std::string describe_marks(const std::string &what, const std::vector<Real> &column, const std::vector<Index> &rows)
{
  constexpr Index most_named = 10;
  std::string list;
  for (Index k = 0; k < std::min(length(rows), most_named); ++k) list += text(k == 0 ? "" : ", ", rows[k]);
  if (length(rows) > most_named) list += text(" and ", length(rows) - most_named, " more");
  return text(what, " is a customary mark of a missing value, such as ", join({&column[rows[0]], 1}, 10), ", and far from the others, in ",
              length(rows) == 1 ? "row " : "rows ", list, " (counted from 0)");
}

std::vector<Index> rows_without_marks(const Model &model, const Measurements &given)
{
  std::vector<Index> rows(given.values.size());
  std::iota(rows.begin(), rows.end(), 0);
  if (model.marks == Marks::keep) return rows;
  const auto screen = [&](const std::string &what, const std::vector<Real> &column) {
    const std::vector<Index> marked = rows_with_marks(column, MarkFinder(column));
    if (marked.empty()) return;
    require(model.marks == Marks::skip, Fault::wrong_argument, describe_marks(what, column, marked),
            ". Skip such rows with -gp_marks skip, or keep them as data with -gp_marks keep; in Python, marks='skip' or marks='keep'");
    std::erase_if(rows, [&](Index row) { return std::ranges::binary_search(marked, row); });
  };
  const Sites &sites = given.sites;
  screen("The value", given.values);
  for (Index k = 0; k < sites.dim; ++k) screen(text("Coordinate ", k + 1), column_of(sites.coordinates, sites.dim, k));
  for (Index k = 0; k < sites.width; ++k) screen(text("Covariate ", k + 1), column_of(sites.covariates, sites.width, k));
  require(!rows.empty(), Fault::wrong_size, "Every row holds the mark of a missing value");
  return rows;
}

// All that a row holds but its value. A place on the sphere has one spelling.
Points conditions_of(const Model &model, const Measurements &given, const std::vector<Index> &rows)
{
  const Sites &sites = given.sites;
  Points conditions(sites.dim + sites.width + 1);
  for (const Index row : rows) {
    std::copy_n(sites.coordinates.begin() + row * sites.dim, sites.dim, std::back_inserter(conditions.records));
    if (model.geographic && sites.dim >= 2) {
      Real *x = &*(conditions.records.end() - sites.dim);
      require_latitude(row, x[1]);
      x[0] = std::abs(x[1]) == 90 ? 0 : x[0] - 360 * std::floor((x[0] + 180) / 360);
    }
    std::copy_n(sites.covariates.begin() + row * sites.width, sites.width, std::back_inserter(conditions.records));
    conditions.records.push_back(given.noise[row]);
    conditions.ids.push_back(row);
  }
  return conditions;
}

// Rows that differ in nothing but their values are readings at one site. Two of them that agree in the value too are a tie.
class Readings {
public:
  Readings(const Points &conditions, const std::vector<Real> &values) : values_(values), sites_(conditions.stride), is_first_(values.size())
  {
    std::vector<Index> order(conditions.size());
    std::iota(order.begin(), order.end(), 0);
    const auto precedes = [&](Index a, Index b) {
      return std::ranges::lexicographical_compare(std::span(conditions[a], conditions.stride), std::span(conditions[b], conditions.stride));
    };
    std::ranges::stable_sort(order, precedes);
    for (Index first = 0, end = 1; first < length(order); first = end++) {
      while (end < length(order) && !precedes(order[first], order[end])) ++end;
      sites_.append(conditions, order[first]);
      is_first_[sites_.ids.back()] = true;
      if (end == first + 1) continue;
      Tally &tally = repeated_.emplace_back();
      for (Index k = first; k < end; ++k) tally[values[conditions.ids[order[k]]]].push_back(conditions.ids[order[k]]);
    }
  }

  // Rounded readings tie by chance: about as often as they are one step apart, or as readings at neighbouring sites agree.
  bool are_copies() const
  {
    constexpr Real slack = 1.5;      // for noise with a sharper peak than the normal's
    constexpr Real odds = 3;         // of a tie at one site, over those between neighbours
    constexpr Real significant = 3;  // standard deviations of a Poisson count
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
    const Real near = share_of_equal_neighbours();
    const Real expected = std::max(slack * ties_from_steps(), pairs * odds * near / (1 + (odds - 1) * near));
    return ties > expected + significant * std::sqrt(expected);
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

  // Of the sites that follow each other in a tree.
  Real share_of_equal_neighbours() const
  {
    Points scaled = sites_;
    Bounds box(scaled.stride);
    for (Index i = 0; i < scaled.size(); ++i) box.include(scaled[i]);
    for (Index k = 0; k < length(scaled.records); ++k)
      if (const Real side = box.side(k % scaled.stride); side > 0) scaled.records[k] /= side;
    const std::vector<Index> rows = PointTree(scaled, scaled.stride, 2).points.ids;
    Real equal = 0;
    for (Index i = 1; i < length(rows); ++i) equal += values_[rows[i]] == values_[rows[i - 1]] ? 1 : 0;
    return equal / count_of(rows);
  }

  // If n_k pairs differ by k steps, a normal curve through n_2 / 2 and n_1 / 2 has the height n_1 / 2 (n_1 / n_2)^(1/3) at 0.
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
    return apart[0] / 2 * std::cbrt((apart[0] + 1) / (apart[1] + 1));
  }

  const std::vector<Real> &values_;
  Points sites_;                // with the first row of each as its id
  std::vector<bool> is_first_;  // of each row, at its site
  std::vector<Tally> repeated_; // the sites with several readings
};

} // namespace

Rows::Rows(const Model &model, const Measurements &given)
    : counted{{given.sites.dim, given.sites.width, {}, {}}, {}, {}}, places(given.values.size(), none)
{
  const std::vector<Index> rows = rows_without_marks(model, given);
  std::vector<Index> originals(given.values.size());
  std::iota(originals.begin(), originals.end(), 0);
  const Readings readings(conditions_of(model, given, rows), given.values);
  if (!model.keeps_copies && readings.are_copies()) readings.point_to_originals(originals);

  const Sites &sites = given.sites;
  for (const Index row : rows) {
    places[row] = originals[row] == row ? length(counted.values) : places[originals[row]];
    if (originals[row] != row) continue;
    std::copy_n(sites.coordinates.begin() + row * sites.dim, sites.dim, std::back_inserter(counted.sites.coordinates));
    std::copy_n(sites.covariates.begin() + row * sites.width, sites.width, std::back_inserter(counted.sites.covariates));
    counted.values.push_back(given.values[row]);
    counted.noise.push_back(given.noise[row]);
  }
  copies = length(rows) - length(counted.values);
  skipped = length(places) - length(rows);
}

void refuse_marked_covariates(const Sites &data, const Sites &targets)
{
  for (Index k = 0; k < data.width; ++k) {
    const std::vector<Real> column = column_of(targets.covariates, data.width, k);
    if (std::ranges::none_of(column, is_customary_mark)) continue;
    const std::vector<Index> marked = rows_with_marks(column, MarkFinder(column_of(data.covariates, data.width, k)));
    if (marked.empty()) continue;
    throw Error(Fault::wrong_argument, describe_marks(text("The targets' covariate ", k + 1), column, marked) +
                                           ". Leave those targets out, or keep them with -gp_marks keep; in Python, marks='keep'");
  }
}

} // namespace h2::gp
