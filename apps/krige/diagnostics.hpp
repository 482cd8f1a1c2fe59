// The variogram as a table, or as a picture beside the standardized residuals. Not collective; throws a text::FileError.
#pragma once

#include <string>
#include <vector>

namespace kriging {

// As PetscH2GPGetVariogram() gives it.
struct Variogram {
  double reach = 0;
  std::vector<double> pairs, distances, empirical, expected;
};

struct Diagnostics {
  Variogram variogram;
  std::string value_name;
  std::string distance_name;
  std::string residuals_title;
  std::vector<double> standardized; // residuals of the cross-validation, or none
};

bool is_variogram_name(const std::string &path);
void write_diagnostics(const std::string &path, const Diagnostics &diagnostics);

} // namespace kriging
