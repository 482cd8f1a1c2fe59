#include "options.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <functional>
#include <map>
#include <numeric>

#include "command_line.hpp"
#include "handles.hpp"
#include "output.hpp"
#include "points.hpp"
#include "text_file.hpp"

namespace kriging {
namespace {

constexpr double max_grid_nodes = 1 << 25;

struct Flag {
  const char *name;
  const char *meaning;
  const char *fallback = "";
};

constexpr std::array flags{
    Flag{"-data", "The table of measurements"},
    Flag{"-columns", "Its one to three coordinates and its value, as X,Y,VALUE: names, or numbers from 1"},
    Flag{"-noise", "Its column with each value's standard deviation"},
    Flag{"-missing", "A number that stands for a missing value"},
    Flag{"-decimal", "The decimal mark: detect, point or comma", "detect"},
    Flag{"-encoding", "The tables' encoding, such as windows-1251, if their headers come out garbled"},
    Flag{"-geographic", "X and Y are longitude and latitude in degrees, and lengths are in km", "false"},
    Flag{"-kernel", "gaussian, exponential, matern32 or matern52", "exponential"},
    Flag{"-length", "The kernel's length, or one for each axis"},
    Flag{"-variance", "The variance of the field"},
    Flag{"-nugget", "The variance of the noise that all values share"},
    Flag{"-trend", "none, constant or linear", "constant"},
    Flag{"-fit", "Maximize the likelihood over length, variance and nugget, from any that are given", "false"},
    Flag{"-holdout", "The fraction of the points to leave out and predict"},
    Flag{"-holdout_block", "Leave out whole blocks with this side, not single points"},
    Flag{"-seed", "For the holdout and the samples", "0"},
    Flag{"-predict", "A table of points to predict at"},
    Flag{"-predict_columns", "Its coordinates, if they are not as in -columns"},
    Flag{"-grid", "Predict on a grid of NX,NY nodes"},
    Flag{"-region", "The grid's sides, as XMIN,XMAX,YMIN,YMAX; the data's by default"},
    Flag{"-std", "Also predict the standard deviation: auto (if bare), exact, samples or none", "none"},
    Flag{"-std_samples", "The number of conditional samples", "100"},
    Flag{"-std_nugget", "Include the nugget in the standard deviation", "false"},
    Flag{"-output", "Files for the predictions, separated by commas: .csv and .vtu; for a grid also .png, .vti and .vtk"},
};

// The text after each flag that is given.
using Words = std::map<std::string, std::string>;

PetscErrorCode read_words(Words &words)
{
  PetscFunctionBeginUser;
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Kriging", nullptr);
  for (const Flag &flag : flags) {
    std::array<char, 4 * PETSC_MAX_PATH_LEN> word{};
    PetscBool given = PETSC_FALSE;
    PetscCall(PetscOptionsString(flag.name, flag.meaning, nullptr, flag.fallback, word.data(), word.size(), &given));
    if (given) words[flag.name] = word.data();
  }
  PetscOptionsEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

void require(bool holds, const std::string &cause)
{
  if (!holds) throw Refusal(cause);
}

class Parser {
public:
  Parser() { check(read_words(words_)); }

  [[nodiscard]] bool has(const std::string &flag) const { return words_.contains(flag); }

  [[nodiscard]] std::string word(const std::string &flag) const
  {
    if (!has(flag)) return {};
    require(!words_.at(flag).empty(), flag + " needs a value");
    return words_.at(flag);
  }

  // Splits at commas, but only after an item that is `whole`.
  [[nodiscard]] std::vector<std::string> list(const std::string &flag, const std::function<bool(const std::string &)> &whole = {}) const
  {
    if (!has(flag)) return {};
    std::vector<std::string> items(1);
    for (const char c : word(flag)) {
      if (c == ',' && (!whole || whole(items.back()))) items.emplace_back();
      else items.back() += c;
    }
    for (std::string &item : items) item = std::string(text::trim(item));
    require(std::find(items.begin(), items.end(), "") == items.end(), flag + " has an empty item");
    return items;
  }

  [[nodiscard]] std::vector<double> numbers(const std::string &flag, const char *kind, bool (*valid)(double)) const
  {
    std::vector<double> values;
    for (const std::string &item : list(flag)) {
      const std::optional<double> value = text::parse_real(item);
      require(value && valid(*value), flag + " needs " + kind + ", not " + text::excerpt(item));
      values.push_back(value.value_or(0));
    }
    return values;
  }

  [[nodiscard]] std::optional<double> number(const std::string &flag, const char *kind, bool (*valid)(double)) const
  {
    require(list(flag).size() <= 1, flag + " needs one number, with a point as its decimal mark");
    if (!has(flag)) return std::nullopt;
    return numbers(flag, kind, valid).front();
  }

  // The names stand in the order of the enumeration.
  template <class Choice>
  [[nodiscard]] Choice choice(const std::string &flag, const std::vector<std::string> &names, Choice fallback) const
  {
    if (!has(flag)) return fallback;
    const auto found = std::find(names.begin(), names.end(), text::lower_case(word(flag)));
    std::string all;
    for (const std::string &name : names) all += (all.empty() ? "" : ", ") + name;
    require(found != names.end(), flag + " needs one of " + all + ", not " + text::excerpt(word(flag)));
    return static_cast<Choice>(found - names.begin());
  }

  [[nodiscard]] bool is_bare(const std::string &flag) const { return has(flag) && words_.at(flag).empty(); }

  [[nodiscard]] bool is_on(const std::string &flag) const
  {
    return is_bare(flag) || choice(flag, {"false", "true", "no", "yes", "off", "on", "0", "1"}, 0) % 2 == 1;
  }

private:
  Words words_;
};

bool is_any(double /*value*/)
{
  return true;
}

bool is_positive(double value)
{
  return value > 0;
}

bool is_whole(double value)
{
  return value >= 0 && value <= 1e9 && value == std::floor(value);
}

bool is_count(double value)
{
  return value >= 1 && is_whole(value);
}

void read_data_options(const Parser &parser, Options &options)
{
  require(parser.has("-data") && parser.has("-columns"),
          "give a table and its columns, as in -data FILE -columns X,Y,VALUE; -help lists all options");
  options.data = parser.word("-data");
  options.columns = parser.list("-columns");
  options.noise_column = parser.word("-noise");
  options.format.missing = parser.number("-missing", "a number", is_any);
  options.format.decimal_mark = parser.choice("-decimal", {"detect", "point", "comma"}, table::DecimalMark::detect);
  options.format.encoding = parser.word("-encoding");
  options.geographic = parser.is_on("-geographic");
  require(options.dim() >= 1 && options.dim() <= max_dim,
          "-columns needs one to three coordinates and then the value, separated by commas");
  require(!options.geographic || options.dim() == 2, "with -geographic, -columns needs the longitude, the latitude and the value");
}

void read_model_options(const Parser &parser, Options &options)
{
  options.kernel = parser.choice("-kernel", {"gaussian", "exponential", "matern32", "matern52"}, options.kernel);
  options.lengths = parser.numbers("-length", "a positive number", is_positive);
  options.variance = parser.number("-variance", "a positive number", is_positive);
  options.nugget = parser.number("-nugget", "a number that is not negative", [](double value) { return value >= 0; });
  options.trend = parser.choice("-trend", {"none", "constant", "linear"}, options.trend);
  options.fit = parser.is_on("-fit");
  require(options.lengths.size() <= 1 || !options.geographic, "with -geographic, -length needs one number");
  require(options.lengths.size() <= 1 || options.lengths.size() == options.dim(), "-length needs one number, or one for each coordinate");
  require(!options.fit || !PetscDefined(USE_COMPLEX), "-fit needs a PETSc with real scalars, as TAO does");
  for (const std::string name : {"kernel", "length", "variance", "nugget"})
    require(!has_option(("-mat_h2_" + name).c_str()), "ex4 sets the covariance itself, so drop the prefix of -mat_h2_" + name);
}

void read_holdout_options(const Parser &parser, Options &options)
{
  options.holdout =
      parser.number("-holdout", "a fraction from 0 to under 1", [](double value) { return value >= 0 && value < 1; }).value_or(0);
  options.holdout_block = parser.number("-holdout_block", "a positive number", is_positive).value_or(0);
  options.seed = static_cast<PetscInt>(parser.number("-seed", "a whole number up to 1e9", is_whole).value_or(0));
  require(options.holdout > 0 || options.holdout_block == 0, "-holdout_block needs -holdout");
}

void read_prediction_options(const Parser &parser, Options &options)
{
  options.predict = parser.word("-predict");
  options.predict_columns = parser.list("-predict_columns");
  options.grid = parser.numbers("-grid", "positive whole numbers", is_count);
  options.region = parser.numbers("-region", "numbers", is_any);
  options.deviation =
      parser.is_bare("-std") ? Deviation::automatic : parser.choice("-std", {"none", "auto", "exact", "samples"}, Deviation::none);
  options.samples = static_cast<PetscInt>(parser.number("-std_samples", "a positive whole number", is_count).value_or(options.samples));
  options.deviation_has_nugget = parser.is_on("-std_nugget");
  options.outputs = parser.list("-output", is_output_name);
  require(options.predict.empty() || options.grid.empty(), "give -predict or -grid, not both");
  require(options.predict_columns.empty() || (!options.predict.empty() && options.predict_columns.size() == options.dim()),
          "-predict_columns needs -predict, and one column for each coordinate");
  require(options.grid.empty() || options.grid.size() == options.dim(), "-grid needs one count for each coordinate");
  require(std::accumulate(options.grid.begin(), options.grid.end(), 1.0, std::multiplies()) <= max_grid_nodes,
          "-grid may have " + text::format_real(max_grid_nodes) + " nodes at most");
  require(options.region.empty() || options.region.size() == 2 * options.grid.size(),
          "-region needs -grid, and two sides for each coordinate");
  require(options.deviation != Deviation::none || (!parser.has("-std_samples") && !options.deviation_has_nugget),
          "-std_samples and -std_nugget need -std");
}

} // namespace

std::optional<Options> read_options()
{
  const Parser parser;
  PetscBool help = PETSC_FALSE;
  check(PetscOptionsHasHelp(nullptr, &help));
  if (help && !parser.has("-data")) return std::nullopt;
  check(driver::UnreadOptions::name_before_work());
  Options options;
  read_data_options(parser, options);
  read_model_options(parser, options);
  read_holdout_options(parser, options);
  read_prediction_options(parser, options);
  return options;
}

} // namespace kriging
