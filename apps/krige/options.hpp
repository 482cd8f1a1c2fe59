// What the command line of h2-krige asks for.
#pragma once

#include <petsch2_gp.h>

#include <optional>
#include <string>
#include <vector>

#include "common/program.hpp"

namespace kriging {

enum class Deviation { none, automatic, local, exact, samples };

// One kind of parameter of one kernel.
struct Parameter {
  std::string name; // of its flag and of its line of output
  PetscH2GPParameter kind;
  PetscInt kernel = 0;
  std::vector<double> values{}; // if they are given
  bool is_fixed = false;
};

// It has a column, a raster, or a column for the data and a raster for the targets.
struct Covariate {
  std::string column;
  std::string raster;
  bool has_classes = false;
};

inline constexpr double max_grid_nodes = 1 << 25;

// Lists with an item for each coordinate have them in the order of -columns.
struct Options {
  std::string data;
  std::vector<std::string> columns;  // the coordinates, then the value
  std::vector<Covariate> covariates; // the quantities, then the classes
  std::string noise_column;
  table::Format format;
  bool geographic = false;
  bool keeps_copies = false;

  std::vector<MatH2KernelType> kernels;
  PetscH2GPAnisotropy anisotropy = PETSC_H2GP_AUTOMATIC;
  std::vector<Parameter> parameters; // all that the kernels could have
  PetscH2GPTrend trend = PETSC_H2GP_TREND_CONSTANT;
  PetscH2GPTransform transform = PETSC_H2GP_TRANSFORM_NONE;
  std::vector<double> periods;
  std::vector<double> seasons;
  bool fit = false; // also the parameters that are given
  bool restricted = false;

  double holdout = 0;
  double holdout_block = 0;
  std::string holdout_column;
  PetscInt seed = 0;
  bool cross_validates = false;
  PetscInt folds = 0; // none if each point is left out alone
  double fold_block = 0;
  std::string residuals;
  std::vector<std::string> variograms;

  std::string predict;
  std::vector<std::string> predict_columns;
  std::vector<double> grid;
  std::vector<double> cell;
  std::vector<double> region; // with times in days
  std::string mask;
  double mask_distance = 0;
  bool has_blocks = false;
  std::vector<double> block; // its sides, unless they are the grid's
  bool has_region_mean = false;
  double interval = 0; // its level
  PetscInt simulations = 0;
  Deviation deviation = Deviation::none;
  PetscInt samples = 100;
  bool deviation_has_nugget = false;
  std::vector<std::string> outputs;
  std::string crs;

  [[nodiscard]] std::size_t dim() const { return columns.size() - 1; }
  [[nodiscard]] bool has_grid() const { return !grid.empty() || !cell.empty(); }
  [[nodiscard]] bool holds_out() const { return holdout > 0 || !holdout_column.empty(); }
};

extern const driver::Program program;

// Checks that they fit together, or throws a Refusal.
Options read_options(const driver::Arguments &arguments);

} // namespace kriging
