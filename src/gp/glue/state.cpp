#include "gp/glue/state.hpp"

#include "gp/gradient.hpp"
#include "sys/thread_option.hpp"

namespace h2::gp {

State::State(PetscH2GP gp) : comm(comm_of(gp)), compressor(object(gp)), gp_(gp) {}

void State::forget_solution()
{
  prediction_.reset();
  log_determinant_.reset();
  posterior_.reset();
  gradient_.reset();
}

Model &State::change_model()
{
  forget_solution();
  data_.reset();
  for (auto &[key, setting] : settings_) setting.errors.clear();
  return model_;
}

void State::set_values(Kind kind, Index term, std::vector<Real> values)
{
  forget_solution();
  setting(kind, term).values = std::move(values);
  setting(kind, term).errors.clear();
}

void State::set_dense_limit(std::optional<Index> limit)
{
  forget_solution();
  dense_limit_ = limit;
}

void State::set_measurements(Measurements measurements)
{
  change_model();
  targets_.reset();
  compressor.site_dim = measurements.sites.dim;
  measurements_ = std::move(measurements);
}

void State::set_targets(Sites targets, Range own)
{
  prediction_.reset();
  targets_ = std::move(targets);
  own_targets_ = own;
}

const Measurements &State::measurements() const
{
  if (!measurements_) throw Error(Fault::wrong_state, "The process has no data: call PetscH2GPSetData() first");
  return *measurements_;
}

const Data &State::data()
{
  if (!data_) data_.emplace(model_, measurements());
  return *data_;
}

Parameters State::parameters()
{
  Parameters result = data().guess();
  for (const auto &[key, setting] : settings_) {
    const std::span<Real> values = result.values(key.first, key.second);
    if (setting.values.empty() || values.empty()) continue;
    require(setting.values.size() == 1 || setting.values.size() == values.size(), Fault::wrong_size, setting.values.size(),
            " lengths are set, but the model has ", values.size(), ". Their number follows from the coordinates and the anisotropy");
    for (Index i = 0; i < length(values); ++i) values[i] = setting.values[i % length(setting.values)];
  }
  if (setting(Kind::nugget, 0).values.empty()) result.nugget = result.terms[0].variance / 100;
  return result;
}

Matrices State::matrices()
{
  // Compression pays later with each further dimension.
  const Index automatic = Index{1000} << std::clamp<Index>(measurements().sites.dim - 3, 0, 4);
  return {compressor, dense_limit_.value_or(automatic)};
}

Team State::team(Stage stage)
{
  read_thread_option();
  const auto tell = [this](Stage now, Real fraction, const std::string &step) {
    comm.together([&] { // which looks at the interrupt flag
      if (monitor == nullptr) return;
      const int code = monitor(gp_, static_cast<PetscH2GPPhase>(now), fraction, step.empty() ? nullptr : step.c_str(), monitor_context);
      if (code != 0) throw Error(Fault::foreign, "The monitor stopped the call", code);
    });
  };
  return {comm, tell, stage};
}

const Posterior &State::posterior()
{
  if (!posterior_) {
    posterior_.emplace(team(Stage::solve), matrices(), data(), parameters());
    if (compressor.reads_options) check(PetscObjectViewFromOptions(object(gp_), nullptr, "-gp_view"));
  }
  return *posterior_;
}

LogDeterminant State::log_determinant()
{
  if (!log_determinant_) {
    const System &system = *posterior().system;
    team(Stage::solve).report();
    log_determinant_ = system.log_determinant();
  }
  return *log_determinant_;
}

const Evaluation &State::gradient()
{
  if (!gradient_) {
    const Team fitting = team(Stage::fit);
    const Covariance covariance(parameters(), data().positions.stride, parameters().variables());
    const Conditioning conditioning = condition(fitting, matrices(), data(), covariance.parameters());
    gradient_ = exact_likelihood(fitting, matrices(), data(), covariance, conditioning, default_probes(data().size()));
  }
  return *gradient_;
}

Prediction &State::prediction(Stage stage)
{
  if (!targets_) throw Error(Fault::wrong_state, "The process has no targets: call PetscH2GPSetTargets() after PetscH2GPSetData()");
  if (!prediction_) prediction_.emplace(team(stage), posterior(), *targets_);
  return *prediction_;
}

Kind checked_kind(PetscH2GPParameter kind, Index term)
{
  const Kind inner = checked<Kind>(kind, PetscH2GPParameters);
  require(term >= 0 && term < most_terms, Fault::out_of_range, "The kernel's number must be 0 or 1, but is ", term);
  require(term == 0 || inner != Kind::nugget, Fault::out_of_range, "The nugget counts as a parameter of kernel 0");
  return inner;
}

} // namespace h2::gp
