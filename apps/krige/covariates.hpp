// The further terms of the trend: columns and rasters, of quantities or of classes. Not collective.
#pragma once

#include <map>

#include "options.hpp"
#include "points.hpp"
#include "raster.hpp"

namespace kriging {

// A raster serves the targets, and also the data unless they have a column.
enum class Role { data, targets };

// The columns of quantities or of classes that a table must have, in the order of the options.
std::vector<std::string> covariate_columns(const Options &options, Role role, bool of_classes);

// Points first hold a number for each covariate, which for a class is a code. Their terms then have an indicator for each class but the
// first.
class Covariates {
public:
  Covariates(const Options &options, PlaneSystem system) : options_(options), system_(system) {}

  // The table's quantities follow its coordinates. What a raster supplies stays NaN.
  std::vector<double> from_table(const table::Table &table, Role role);
  void add_rasters(Points &points, Role role);

  // Takes the classes that occur in the data, and gives the names of the terms.
  std::vector<std::string> choose_terms(const Points &data);

  // A point gets NaN if it lacks a covariate, or has a class that the data lack.
  [[nodiscard]] std::vector<double> terms_of(const Points &points) const;

  // Gives the targets their terms, with the rasters added, and averaged over cells with these sides if there are any. The mean of an
  // exponential needs more than that, so under the logarithm they also get those of their parts.
  void complete_targets(Points &targets, const std::vector<double> &sides);

private:
  [[nodiscard]] std::array<std::size_t, 2> parts_of_cells(const Points &targets, const std::vector<double> &sides) const;
  double code_of(const std::string &label);
  void require_one_spelling(const Covariate &covariate, const std::string &label, const std::string &path, std::size_t line);

  const Options &options_;
  PlaneSystem system_;
  std::map<std::string, double> codes_;                                        // by label
  std::map<std::pair<const Covariate *, std::string>, std::string> spellings_; // of each one's labels, by their folded case
  std::vector<std::map<double, std::size_t>> classes_; // of each covariate: the place of each code among its classes
  std::vector<std::size_t> omitted_;                   // of each: 1 if its first class is left to the constant
};

// The first two coordinates.
std::vector<PlanePoint> plane_points(const Points &points);

} // namespace kriging
