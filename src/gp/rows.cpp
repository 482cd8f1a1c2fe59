#include "gp/rows.hpp"

#include "core/error.hpp"
#include "gp/copies.hpp"
#include "gp/marks.hpp"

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

// Beside the data's numbers and the other targets', so that a grid may run far out through such a number.
void refuse_marks(const std::string &what, const std::vector<Real> &of_data, const std::vector<Real> &of_targets, Index width)
{
  for (Index k = 0; k < width; ++k) {
    const std::vector<Real> column = column_of(of_targets, width, k);
    if (std::ranges::none_of(column, is_customary_mark)) continue;
    std::vector<Real> all = column_of(of_data, width, k);
    all.insert(all.end(), column.begin(), column.end());
    const std::vector<Index> marked = rows_with_marks(column, MarkFinder(std::move(all)));
    if (marked.empty()) continue;
    throw Error(Fault::wrong_argument, describe_marks(text("The targets' ", what, " ", k + 1), column, marked) +
                                           ". Leave those targets out, or keep them with -gp_marks keep; in Python, marks='keep'");
  }
}

} // namespace

Rows::Rows(const Model &model, const Measurements &given)
    : counted{{given.sites.dim, given.sites.width, {}, {}}, {}, {}}, places(given.values.size(), none)
{
  const std::vector<Index> rows = rows_without_marks(model, given);
  const std::vector<Index> originals = find_originals(model, given, rows);

  const Sites &sites = given.sites;
  for (const Index row : rows) {
    places[row] = originals[row] == row ? length(counted.values) : places[originals[row]];
    if (originals[row] != row) continue;
    std::copy_n(sites.coordinates.begin() + row * sites.dim, sites.dim, std::back_inserter(counted.sites.coordinates));
    std::copy_n(sites.covariates.begin() + row * sites.width, sites.width, std::back_inserter(counted.sites.covariates));
    const bool is_log = model.transform == Transform::log;
    require(!is_log || given.values[row] > 0, Fault::out_of_range, "Row ", row, " (counted from 0) has the value ", given.values[row],
            ", which has no logarithm");
    counted.values.push_back(is_log ? std::log(given.values[row]) : given.values[row]);
    counted.noise.push_back(is_log ? std::log1p(given.noise[row] / squared(given.values[row])) : given.noise[row]);
    firsts.push_back(row);
  }
  copies = length(rows) - length(counted.values);
  skipped = length(places) - length(rows);
}

void refuse_marked_targets(const Sites &data, const Sites &targets)
{
  refuse_marks("coordinate", data.coordinates, targets.coordinates, data.dim);
  refuse_marks("covariate", data.covariates, targets.covariates, data.width);
}

} // namespace h2::gp
