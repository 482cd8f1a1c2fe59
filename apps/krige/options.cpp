#include "options.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "common/table/times.hpp"
#include "common/text_file.hpp"
#include "diagnostics.hpp"
#include "output.hpp"

namespace kriging {
namespace {

using driver::Arguments;
using driver::Flag;
using driver::require;

constexpr std::array flags{
    Flag{"Data"},
    Flag{"-data", "TABLE", "The measurements"},
    Flag{"-columns", "X,Y,VALUE", "The coordinates and then the value, by name or by number from 1"},
    Flag{"-geographic", "", "X and Y, or the columns so named, are longitude and latitude; their length is in km"},
    Flag{"-covariates", "A,B", "Further terms of the trend: each a COLUMN, a RASTER.tif, or COLUMN=RASTER.tif"},
    Flag{"-categories", "A,B", "The same for classes, such as of soil: each gets its own level"},
    Flag{"-noise", "COLUMN", "Each value's own standard deviation"},
    Flag{"-missing", "NUMBER", "The tables' mark of a missing value"},
    Flag{"-marks", "WHAT", "Rows with a stray mark such as -9999: refuse (default), skip or keep"},
    Flag{"-keep_copies", "", "A row that is a copy of another counts again"},
    Flag{"-decimal", "MARK", "Their decimal mark: detect (default), point or comma"},
    Flag{"-encoding", "NAME", "Their encoding, such as windows-1251, if a header comes out garbled"},
    Flag{"Model"},
    Flag{"-kernel", "NAME[,NAME]", "exponential (default), matern, matern32, matern52, gaussian, ...; two are added"},
    Flag{"-anisotropy", "KIND", "automatic (default), isotropic, axes (a length for each) or rotated (and an angle)"},
    Flag{"-length", "L[,L,...]", "The kernel's length, or one for each axis"},
    Flag{"-variance", "V", "The variance of its field"},
    Flag{"-smoothness", "NU", "Its parameter, as of matern; it stays even under -fit"},
    Flag{"-angle", "DEGREES", "From X to its first axis, towards Y"},
    Flag{"-second_length", "L[,L,...]", "The same for the second kernel"},
    Flag{"-second_variance", "V", ""},
    Flag{"-second_smoothness", "NU", ""},
    Flag{"-second_angle", "DEGREES", ""},
    Flag{"-nugget", "C", "The variance of the noise that all values share"},
    Flag{"-trend", "KIND", "none, constant (default) or linear"},
    Flag{"-transform", "KIND", "none (default), or log to model the logarithms"},
    Flag{"-period", "PX,PY", "The field repeats with a period for each coordinate, or 0"},
    Flag{"-season", "SX,SY", "Or it nearly repeats, and has a further length for that pattern"},
    Flag{"-fit", "", "Fit the parameters that are given too; the others always are"},
    Flag{"-fixed", "NAME,...", "Parameters that the fit keeps, such as nugget,second_length"},
    Flag{"-restricted", "", "Use the restricted likelihood (REML)"},
    Flag{"Validation"},
    Flag{"-cross_validate", "", "Score the prediction of each point from all the others"},
    Flag{"-folds", "COUNT", "Or from the points of the other folds"},
    Flag{"-fold_block", "SIDE", "Deal whole blocks of this side to the folds (10)"},
    Flag{"-residuals", "FILE", "Save those predictions, as .csv or .vtu"},
    Flag{"-variogram", "FILE,...", "The empirical variogram and the model's, as .csv, .png or .pdf"},
    Flag{"-holdout", "FRACTION", "Leave out this share of the points, and score their predictions"},
    Flag{"-holdout_block", "SIDE", "Leave out whole blocks of this side, not single points"},
    Flag{"-holdout_column", "COLUMN", "Or score the rows that have no value, against this column"},
    Flag{"-seed", "NUMBER", "For the folds, the hold-out and the samples (0)"},
    Flag{"Predictions"},
    Flag{"-predict", "TABLE", "Predict at these points; the nodes of a grid also make a map"},
    Flag{"-predict_columns", "X,Y", "Their coordinates and covariates, if they are not named as in the data"},
    Flag{"-grid", "NX,NY", "Or predict on a grid, with a count of nodes for each coordinate"},
    Flag{"-cell", "SIZE[,SIZE]", "Or with cells of this size, in the coordinates' units"},
    Flag{"-region", "X0,X1,Y0,Y1", "The grid's sides (the data's)"},
    Flag{"-mask", "RASTER.tif", "Predict only where this has data, and is not 0"},
    Flag{"-mask_distance", "D", "Predict only this near to the data; in km under -geographic"},
    Flag{"-block", "[SX,SY]", "Predict means over the grid's cells, or over boxes of these sides"},
    Flag{"-region_mean", "", "Also print the mean over all of those, and its error"},
    Flag{"-std", "[KIND]", "Add the standard deviation: local, exact, samples or auto (if bare)"},
    Flag{"-std_samples", "COUNT", "The number of conditional samples (100)"},
    Flag{"-std_nugget", "", "Include the nugget in the standard deviation"},
    Flag{"-interval", "LEVEL", "Add the ends of the central interval, such as that of 0.95"},
    Flag{"-simulations", "COUNT", "Add conditional simulations"},
    Flag{"-output", "FILE,...", ".csv or .vtu; for a grid also .tif, .vti, .vtk, .png or .pdf"},
    Flag{"-crs", "EPSG:CODE", "The coordinates' system, for rasters and a .tif (WGS 84 under -geographic)"},
};

void read_covariates(const Arguments &arguments, const char *flag, bool has_classes, Options &options)
{
  for (const std::string &item : arguments.list(flag)) {
    const std::size_t sign = item.find('=');
    if (!is_geotiff_name(item)) options.covariates.push_back({item, "", has_classes});
    else if (sign == std::string::npos || item.find('/') < sign) options.covariates.push_back({"", item, has_classes});
    else options.covariates.push_back({item.substr(0, sign), item.substr(sign + 1), has_classes});
  }
}

// One number may stand for all, if they are `alike`.
std::vector<double> read_for_each_coordinate(const Arguments &arguments, const std::string &flag, const Options &options, bool alike)
{
  std::vector<double> numbers = arguments.numbers(flag, driver::not_negative);
  if (numbers.size() == 1 && alike) numbers.resize(options.dim(), numbers[0]);
  require(numbers.empty() || numbers.size() == options.dim(), flag + " needs a number for each coordinate, which may be 0");
  return numbers;
}

void read_data_options(const Arguments &arguments, Options &options)
{
  require(arguments.has("-data") && arguments.has("-columns"),
          "give a table and its columns, as in -data FILE -columns X,Y,VALUE; --help lists all options");
  options.data = arguments.word("-data");
  options.columns = arguments.list("-columns");
  read_covariates(arguments, "-covariates", false, options);
  read_covariates(arguments, "-categories", true, options);
  options.noise_column = arguments.word("-noise");
  options.format = arguments.table_format();
  options.format.marks = std::array{table::Marks::refuse, table::Marks::skip, table::Marks::keep}.at(
      arguments.choice("-marks", {"refuse", "skip", "keep"}, std::size_t{0}));
  options.keeps_copies = arguments.is_on("-keep_copies");
  options.geographic = arguments.is_on("-geographic");
  require(options.dim() >= 1, "-columns needs the coordinates and then the value, separated by commas");
  require(!options.geographic || options.dim() >= 2, "with -geographic, -columns needs the longitude, the latitude and the value");
}

MatH2KernelType kernel_named(const std::string &name)
{
  PetscEnum kernel{};
  PetscBool found = PETSC_FALSE;
  driver::check(PetscEnumFind(MatH2KernelTypes, name.c_str(), &kernel, &found));
  require(found == PETSC_TRUE, "-kernel needs one of exponential, matern, matern32, matern52, gaussian, rational_quadratic, spherical, "
                               "wendland, inverse_multiquadric, inverse_quadratic, not " +
                                   text::excerpt(name));
  return static_cast<MatH2KernelType>(kernel);
}

void read_parameters(const Arguments &arguments, Options &options)
{
  std::vector<std::string> fixed = arguments.list("-fixed");
  const auto read = [&](PetscH2GPParameter kind, PetscInt kernel, const driver::Kind &range) {
    const std::string name = (kernel == 0 ? "" : "second_") + std::string(PetscH2GPParameters[kind]), flag = "-" + name;
    if (kind != PETSC_H2GP_LENGTH) static_cast<void>(arguments.number(flag, range)); // refuses a list
    const bool is_fixed = std::erase(fixed, name) > 0;
    require(!is_fixed || arguments.has(flag), "-fixed " + name + " needs its value, from " + flag);
    options.parameters.push_back({name, kind, kernel, arguments.numbers(flag, range),
                                  is_fixed || (arguments.has(flag) && (kind == PETSC_H2GP_SMOOTHNESS || !options.fit))});
  };
  for (const PetscInt kernel : {0, 1}) {
    read(PETSC_H2GP_LENGTH, kernel, driver::positive);
    read(PETSC_H2GP_VARIANCE, kernel, driver::positive);
    read(PETSC_H2GP_SMOOTHNESS, kernel, driver::not_negative);
    read(PETSC_H2GP_ANGLE, kernel, driver::any_number);
  }
  read(PETSC_H2GP_NUGGET, 0, driver::not_negative);
  if (!fixed.empty()) throw driver::Refusal("-fixed needs the names of parameters, not " + text::excerpt(fixed[0]));
}

void read_anisotropy(const Arguments &arguments, Options &options)
{
  const std::size_t axes =
      options.dim() - (options.geographic ? 1 : 0) + std::ranges::count_if(options.seasons, [](double s) { return s > 0; });
  PetscH2GPAnisotropy implied = PETSC_H2GP_AUTOMATIC;
  for (const Parameter &parameter : options.parameters) {
    require(parameter.values.size() <= 1 || parameter.values.size() == axes,
            (options.geographic ? "with -geographic, -" + parameter.name + " needs one number, and one for each further coordinate"
                                : "-" + parameter.name + " needs one number, or one for each coordinate") +
                (options.seasons.empty() ? "" : " and season"));
    if (parameter.kind == PETSC_H2GP_ANGLE && !parameter.values.empty()) implied = PETSC_H2GP_ROTATED;
  }
  options.anisotropy = arguments.choice("-anisotropy", {"isotropic", "axes", "rotated", "automatic"}, implied);
}

void read_model_options(const Arguments &arguments, Options &options)
{
  for (const std::string &name : arguments.list("-kernel")) options.kernels.push_back(kernel_named(name));
  if (options.kernels.empty()) options.kernels = {MAT_H2_EXPONENTIAL};
  require(options.kernels.size() <= 2, "-kernel needs one kernel or two");
  options.transform = arguments.choice("-transform", {"none", "log"}, options.transform);
  options.periods = read_for_each_coordinate(arguments, "-period", options, !options.geographic);
  options.seasons = read_for_each_coordinate(arguments, "-season", options, false);
  options.fit = arguments.is_on("-fit");
  read_parameters(arguments, options);
  read_anisotropy(arguments, options);
  options.trend = arguments.choice("-trend", {"none", "constant", "linear"}, options.trend);
  options.restricted = arguments.is_on("-restricted");
  require(options.fit || !arguments.has("-fixed"), "-fixed needs -fit");
  for (const std::string name : {"kernel", "length", "variance", "nugget"}) {
    PetscBool given = PETSC_FALSE;
    driver::check(PetscOptionsHasName(nullptr, nullptr, ("-mat_h2_" + name).c_str(), &given));
    require(given == PETSC_FALSE, "the program sets the covariance itself, so drop the prefix of -mat_h2_" + name);
  }
}

void read_validation_options(const Arguments &arguments, Options &options)
{
  const driver::Kind fraction{"a fraction from 0 to under 1", [](double value) { return value >= 0 && value < 1; }};
  options.holdout = arguments.number("-holdout", fraction).value_or(0);
  options.holdout_block = arguments.number("-holdout_block", driver::positive).value_or(0);
  options.holdout_column = arguments.word("-holdout_column");
  options.seed = static_cast<PetscInt>(arguments.number("-seed", driver::whole).value_or(0));
  options.residuals = arguments.word("-residuals");
  options.fold_block = arguments.number("-fold_block", driver::positive).value_or(0);
  options.folds = static_cast<PetscInt>(arguments.number("-folds", driver::counting).value_or(options.fold_block > 0 ? 10 : 0));
  require(options.folds != 1, "-folds needs 2 at least");
  options.cross_validates = arguments.is_on("-cross_validate") || options.folds > 0 || !options.residuals.empty();
  options.variograms = arguments.list("-variogram", is_variogram_name);
  require(std::ranges::all_of(options.variograms, is_variogram_name), "the name after -variogram must end in .csv, .png or .pdf");
  require(options.holdout > 0 || options.holdout_block == 0, "-holdout_block needs -holdout");
  require(options.holdout == 0 || options.holdout_column.empty(), "give -holdout or -holdout_column, not both");
}

void read_target_options(const Arguments &arguments, Options &options)
{
  options.predict = arguments.word("-predict");
  options.predict_columns = arguments.list("-predict_columns");
  options.grid = arguments.numbers("-grid", driver::counting);
  for (const std::string &side : arguments.list("-region")) {
    const std::optional<double> number = text::parse_real(side), time = table::parse_time(side);
    require(number || time, "-region needs a number or a time, not " + text::excerpt(side));
    options.region.push_back(number ? *number : *time);
  }
  options.cell = read_for_each_coordinate(arguments, "-cell", options, options.dim() == 2);
  options.mask = arguments.word("-mask");
  options.mask_distance = arguments.number("-mask_distance", driver::positive).value_or(0);
  options.has_blocks = arguments.has("-block");
  if (!arguments.is_bare("-block")) options.block = read_for_each_coordinate(arguments, "-block", options, options.dim() == 2);
  options.has_region_mean = arguments.is_on("-region_mean");
  const auto in_table = static_cast<std::size_t>(std::ranges::count(options.covariates, "", &Covariate::raster));
  require(options.grid.empty() || options.cell.empty(), "give -grid or -cell, not both");
  require(options.predict.empty() || !options.has_grid(), "give -predict or -grid, not both");
  require(options.predict_columns.empty() || (!options.predict.empty() && options.predict_columns.size() == options.dim() + in_table),
          "-predict_columns needs -predict, and one column for each coordinate and covariate");
  require(!options.has_grid() || in_table == 0,
          "the nodes of -grid have no covariates; give a table of them to -predict, or a raster as in -covariates COLUMN=RASTER.tif");
  require(options.grid.empty() || options.grid.size() == options.dim(), "-grid needs one count for each coordinate");
  require(std::accumulate(options.grid.begin(), options.grid.end(), 1.0, std::multiplies()) <= max_grid_nodes,
          "-grid may have " + text::format_real(max_grid_nodes) + " nodes at most");
  require(options.region.empty() || (options.has_grid() && options.region.size() == 2 * options.dim()),
          "-region needs -grid or -cell, and two sides for each coordinate");
  for (const std::string flag : {"-mask", "-mask_distance", "-block"})
    require(!arguments.has(flag) || options.has_grid() || !options.predict.empty(), flag + " needs -grid, -cell or -predict");
  require(!options.has_region_mean || options.has_blocks, "-region_mean needs -block");
  const bool has_raster = !options.mask.empty() || in_table < options.covariates.size();
  require(!has_raster || options.dim() >= 2, "a raster needs two coordinates");
  options.outputs = arguments.list("-output", is_output_name);
  options.crs = arguments.word("-crs");
  require(options.crs.empty() || has_raster || std::ranges::any_of(options.outputs, is_geotiff_name),
          "-crs needs an -output that ends in .tif, or a raster");
}

void read_uncertainty_options(const Arguments &arguments, Options &options)
{
  const driver::Kind level{"a level between 0 and 1, such as 0.95", [](double value) { return value > 0 && value < 1; }};
  options.interval = arguments.number("-interval", level).value_or(0);
  options.simulations = static_cast<PetscInt>(arguments.number("-simulations", driver::counting).value_or(0));
  options.deviation = arguments.is_bare("-std") ? Deviation::automatic
                                                : arguments.choice("-std", {"none", "auto", "local", "exact", "samples"}, Deviation::none);
  options.samples = static_cast<PetscInt>(arguments.number("-std_samples", driver::counting).value_or(options.samples));
  options.deviation_has_nugget = arguments.is_on("-std_nugget");
  if (options.interval > 0 && options.deviation == Deviation::none) options.deviation = Deviation::automatic;
  require(options.deviation != Deviation::none ||
              (!arguments.has("-std_samples") && (!options.deviation_has_nugget || options.simulations > 0)),
          "-std_samples and -std_nugget need -std");
  require(!options.has_blocks || !options.deviation_has_nugget, "the mean over a block has no nugget, so drop -std_nugget or -block");
  require(options.simulations == 0 || !options.outputs.empty(), "-simulations needs -output");
}

} // namespace

const driver::Program program{"h2-krige",
                              "Kriging (Gaussian-process regression) from a table, with all its points. For example:\n"
                              "  h2-krige -data depths.csv -columns lon,lat,depth -geographic -grid 400,400 -std -output map.png\n",
                              flags, "kriging.md"};

Options read_options(const Arguments &arguments)
{
  Options options;
  read_data_options(arguments, options);
  read_model_options(arguments, options);
  read_validation_options(arguments, options);
  read_target_options(arguments, options);
  read_uncertainty_options(arguments, options);
  return options;
}

} // namespace kriging
