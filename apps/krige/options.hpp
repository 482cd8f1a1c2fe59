// What the command line of ex4 asks for.
#pragma once

#include <petsch2.h>

#include <optional>
#include <string>
#include <vector>

#include "table/table.hpp"

namespace kriging {

enum class Trend { none, constant, linear };
enum class Deviation { none, automatic, exact, samples };

struct Options {
  std::string data;
  std::vector<std::string> columns; // the coordinates, then the value
  std::string noise_column;
  table::Format format;
  bool geographic = false;

  MatH2KernelType kernel = MAT_H2_EXPONENTIAL;
  std::vector<double> lengths; // none, one, or one for each axis
  std::optional<double> variance;
  std::optional<double> nugget;
  Trend trend = Trend::constant;
  bool fit = false;

  double holdout = 0;
  double holdout_block = 0;
  PetscInt seed = 0;

  std::string predict;
  std::vector<std::string> predict_columns;
  std::vector<double> grid;
  std::vector<double> region;
  Deviation deviation = Deviation::none;
  PetscInt samples = 100;
  bool deviation_has_nugget = false;
  std::vector<std::string> outputs;

  [[nodiscard]] std::size_t dim() const { return columns.size() - 1; }
};

// Reads the options and checks that they fit together, or throws a Refusal. Nothing if only -help is asked for.
std::optional<Options> read_options();

} // namespace kriging
