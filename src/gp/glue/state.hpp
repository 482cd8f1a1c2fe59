// What a PetscH2GP holds: what it was given, and what has been computed from that since it last changed.
#pragma once

#include "gp/bounded_fit.hpp"
#include "gp/forecast.hpp"
#include "gp/glue/compressor.hpp"
#include "gp/rows.hpp"

#include <petsch2_gp.h>

#include <map>

namespace h2::gp {

class State {
public:
  explicit State(PetscH2GP gp);

  struct Setting {
    std::vector<Real> values, errors; // none, until they are set or PetscH2GPFit() finds them
    std::vector<Limits> limits;       // one for all values, one for each, or none
    bool is_fixed = false;
  };

  Comm comm;
  H2Compressor compressor;
  PetscH2GPMonitorFn *monitor = nullptr;
  void *monitor_context = nullptr;
  Real last_print = 0;        // the time, for -gp_monitor
  bool knows_lengths = false; // the caller has asked for their number, or set several
  bool knows_copies = false;  // the caller has been told their number

  // These forget what depended on the old values.
  Model &change_model();
  void set_values(Kind kind, Index term, std::vector<Real> values);
  void set_dense_limit(std::optional<Index> limit);
  void set_measurements(Measurements measurements, Range own);
  void set_targets(Sites targets, Range own);
  void set_cells(CellShape shape);
  void set_parts(CellParts parts);
  void include_nugget(bool includes);
  void set_limits(Kind kind, Index term, std::vector<Limits> limits);

  const Model &model() const { return model_; }
  bool has_data() const { return measurements_.has_value(); }
  const Measurements &measurements() const;
  Setting &setting(Kind kind, Index term) { return settings_[{kind, term}]; }
  const Sites &targets() const;
  bool has_cells() const { return !cells_.sides.empty(); }
  bool includes_nugget() const { return includes_nugget_; }
  Range own_rows() const { return own_rows_; }
  Range own_targets() const { return own_targets_; }
  const Rows &rows();
  const Data &data();
  Parameters parameters(); // those that are not given: as fitted for the last solve, or else as guessed
  std::vector<Real> errors(Kind kind, Index term);
  bool is_given(const Variable &variable);
  Matrices matrices();
  Team team(Stage stage);

  // Collective.
  Fit fit();               // of all that are not fixed; they then count as given
  void require_variance(); // throws if it is only a guess
  const Posterior &posterior();
  LogDeterminant log_determinant();
  const Evaluation &gradient(); // by all of Parameters::variables()
  Forecast &forecast(Stage stage);

private:
  void forget_solution();
  Anisotropy anisotropy();
  Fit fit_all_but(const std::function<bool(const Variable &)> &stays);
  const Fit &completion();
  void tell_of_copies();

  PetscH2GP gp_;
  Model model_;
  std::map<std::pair<Kind, Index>, Setting> settings_;
  std::optional<Index> dense_limit_;
  std::optional<Measurements> measurements_;
  std::optional<Sites> targets_;
  Range own_rows_, own_targets_;
  CellShape cells_;
  CellParts parts_; // of the present targets' cells
  bool includes_nugget_ = false;

  // Each may borrow from those above it.
  std::optional<Rows> rows_;
  std::optional<Data> data_;
  std::optional<Fit> completion_; // of the parameters that are not given
  std::optional<Evaluation> gradient_;
  std::optional<Posterior> posterior_;
  std::optional<LogDeterminant> log_determinant_;
  std::optional<Forecast> forecast_;
};

State &state_of(PetscH2GP gp);

// Runs work(state) for a C caller.
template <class Work>
PetscErrorCode with_state(PetscH2GP gp, Work &&work, const char *function = __builtin_FUNCTION(), const char *file = __builtin_FILE(),
                          int line = __builtin_LINE())
{
  const auto call = [&] {
    try {
      work(state_of(gp));
    } catch (Error &error) {
      if (error.fault == Fault::breakdown) error.fault = Fault::inaccurate; // one code for a matrix that cannot be solved
      throw;
    }
  };
  return guarded(call, function, file, line);
}

// Checks a user's enumerator against its list of names, and gives the inner one.
template <class Inner, class Outer>
Inner checked(Outer value, const char *const *names)
{
  Index count = 0;
  while (names[count + 2] != nullptr) ++count;
  const auto index = static_cast<Index>(value);
  require(index >= 0 && index < count, Fault::out_of_range, index, " is not a ", names[count]);
  return static_cast<Inner>(index);
}

Kind checked_kind(PetscH2GPParameter kind, Index term);

// All processes' rows of `width` numbers, in the order of the processes. A null array stands for zeros if it may. Collective.
std::vector<Real> gather_rows(const Comm &comm, const std::vector<Index> &offsets, Index width, const Real *own, const char *what,
                              bool may_be_null = false);

// Stores a result that the caller may not want.
template <class T, class Value>
void offer(T *place, const Value &value)
{
  if (place != nullptr) *place = static_cast<T>(value);
}

} // namespace h2::gp
