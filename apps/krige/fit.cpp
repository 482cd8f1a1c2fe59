#include "fit.hpp"

#include <array>
#include <cmath>
#include <cstdio>
#include <map>

#include "minimize.hpp"
#include "parallel.hpp"

namespace kriging {
namespace {

using Vector = std::vector<double>;

constexpr std::size_t pilot_points = 2500;  // a set of several times as many is first fitted on a subset of this size
constexpr double least_nugget_share = 1e-8; // of the variance; less would drown in rounding

// The negative log likelihood as a function of the logarithms of the nugget, the variance and the lengths, in that order.
//
// Without per-point noise the covariance is a multiple of K + (nugget / variance) I, and the best multiple is known in closed form.
// The variance is then no variable, and the first is the nugget's share of it.
class Surface {
public:
  Surface(const Options &options, const Frame &frame, const Points &data, std::string label)
      : model_(options, frame, distribute(data), Purpose::likelihood), has_noise_(!options.noise_column.empty()), label_(std::move(label))
  {
  }

  [[nodiscard]] Vector variables(const Parameters &parameters) const
  {
    const double nugget = std::max(parameters.nugget, 100 * least_nugget_share * parameters.variance);
    Vector x = has_noise_ ? Vector{nugget, parameters.variance} : Vector{nugget / parameters.variance};
    x.insert(x.end(), parameters.lengths.begin(), parameters.lengths.end());
    // Whole multiples of a power of two, so that a stride and its reverse lead back to a point that is known.
    for (double &entry : x) entry = std::round(1024 * std::log(entry)) / 1024;
    return x;
  }

  [[nodiscard]] Parameters parameters(const Vector &x)
  {
    Parameters result = unscaled_parameters(x);
    const double factor = best_factor(require(x));
    result.variance *= factor;
    result.nugget *= factor;
    return result;
  }

  Minimum descend(Vector x, const Block &hessian)
  {
    require(x);
    stride(x, hessian.rows == 0); // a Hessian comes from the pilot, whose lengths are near
    const Objective objective{[&](const Vector &at) { return measure(at); }, [&](const Vector &at) { report(at); }};
    return minimize(objective, x, hessian);
  }

  [[nodiscard]] std::size_t evaluations() const { return known_.size(); }

private:
  [[nodiscard]] std::size_t first_length() const { return has_noise_ ? 2 : 1; }

  [[nodiscard]] Parameters unscaled_parameters(Vector x) const
  {
    for (double &entry : x) entry = std::exp(entry);
    const double variance = has_noise_ ? x[1] : 1;
    return {Vector(x.begin() + static_cast<std::ptrdiff_t>(first_length()), x.end()), variance, x[0] + least_nugget_share * variance};
  }

  [[nodiscard]] double best_factor(const Likelihood &likelihood) const { return has_noise_ ? 1 : likelihood.misfit / likelihood.points; }

  std::optional<Likelihood> evaluate(const Vector &x)
  {
    if (const auto found = known_.find(x); found != known_.end()) return found->second;
    std::optional<Likelihood> likelihood;
    if (model_.condition(unscaled_parameters(x))) {
      likelihood = model_.likelihood();
      if (!likelihood) throw Refusal("-fit needs the log-determinant of -pc_type h2mg with its complement smoother");
      if (!(likelihood->misfit > 0) || !std::isfinite(likelihood->log())) likelihood.reset();
    }
    return known_[x] = likelihood;
  }

  Likelihood require(const Vector &x)
  {
    if (const auto likelihood = evaluate(x)) return *likelihood;
    model_.report_solve();
    throw Refusal("the fit cannot go on from here; start it from a larger -nugget");
  }

  std::optional<Measurement> measure(const Vector &x)
  {
    const auto likelihood = evaluate(x);
    if (!likelihood) return std::nullopt;
    return Measurement{-likelihood->scaled(best_factor(*likelihood)).log(), likelihood->log_determinant_error / 2};
  }

  // Far from the maximum, Newton's method gains only a factor of about e for a whole stencil of evaluations. So first take the best
  // of a few long strides, for as long as one helps. The nugget's come first, since they reuse the matrix.
  void stride(Vector &x, bool with_lengths)
  {
    std::vector<std::pair<double, double>> strides{{1.5, 0}, {-1.5, 0}}; // of the nugget, and of all lengths
    if (with_lengths) strides.insert(strides.end(), {{0, 0.75}, {0, -0.75}});
    for (Vector from; from != x;) {
      from = x;
      double lowest = measure(from).value().value - 0.5;
      for (const auto &[nugget, length] : strides) {
        Vector next = from;
        next[0] += nugget;
        for (std::size_t k = first_length(); k < next.size(); ++k) next[k] += length;
        if (const auto there = measure(next); there && there->value < lowest) {
          lowest = there->value;
          x = next;
        }
      }
    }
  }

  void report(const Vector &x)
  {
    const Parameters at = parameters(x);
    check(driver::print(label_ + " step " + std::to_string(steps_++), "length " + join(at.lengths, 5) + "  variance " +
                                                                          join({at.variance}, 5) + "  nugget " + join({at.nugget}, 5) +
                                                                          "  likelihood " + join({-measure(x).value().value}, 9)));
  }

  Model model_;
  bool has_noise_;
  std::string label_;
  int steps_ = 0;
  std::map<Vector, std::optional<Likelihood>> known_;
};

} // namespace

std::string join(const std::vector<double> &numbers, int digits)
{
  std::string list;
  for (const double number : numbers) {
    std::array<char, 32> buffer{};
    std::snprintf(buffer.data(), buffer.size(), "%.*g", digits, number);
    list += (list.empty() ? "" : ",") + std::string(buffer.data());
  }
  return list;
}

Fit fit(const Options &options, const Input &input, const Parameters &start)
{
  Surface whole(options, input.frame, input.data, "fit");
  Minimum minimum{whole.variables(start), {}};
  if (broadcast(input.data.size()) > 3 * pilot_points) {
    Points subset;
    on_first_process([&] { subset = clustered_subset(input.data, input.frame, pilot_points); });
    try {
      Surface pilot(options, input.frame, subset, "pilot");
      minimum = pilot.descend(minimum.x, {});
    } catch (const Refusal &refusal) {
      check(driver::warn(std::string("on the pilot subset, ") + refusal.what()));
    }
  }
  minimum = whole.descend(minimum.x, minimum.hessian);
  const Parameters best = whole.parameters(minimum.x);
  check(driver::print("fit evaluations", whole.evaluations()));
  if (best.nugget < 10 * least_nugget_share * best.variance)
    check(driver::warn("the nugget is near its floor of 1e-8 times the variance, so the data show no noise under this kernel"));
  if (*std::min_element(best.lengths.begin(), best.lengths.end()) > 3 * input.frame.diameter())
    check(driver::warn("the length is far beyond the data's extent, so length and variance are poorly determined; try -trend linear"));
  return {best, minimum.converged};
}

} // namespace kriging
