#include "minimize.hpp"

#include <algorithm>
#include <cmath>
#include <exception>

namespace kriging {
namespace {

using Vector = std::vector<double>;

// For a log likelihood, a gain of 0.5 is one standard error of a parameter.
constexpr double least_gain = 0.01;
constexpr double least_rise = 0.05; // of the function over a difference step
constexpr double rise_per_noise = 10;
constexpr double least_step = 0.05;
constexpr double largest_step = 0.5;
constexpr double least_radius = 0.005; // of the trust region
constexpr double flat_curvature = 0.05;

Vector moved(Vector x, double step, std::span<const double> direction)
{
  for (std::size_t i = 0; i < x.size(); ++i) x[i] += step * direction[i];
  return x;
}

// a^T H b
double bilinear(std::span<const double> a, const Block &H, std::span<const double> b)
{
  double sum = 0;
  for (std::size_t j = 0; j < H.columns; ++j) sum += dot(a, H.column(j)) * b[j];
  return sum;
}

// Directions T, unit upper triangular, with T^T H T diagonal; their inverse; and a step along each.
struct Stencil {
  Block directions;
  Block inverse;
  Vector steps;

  Stencil(std::size_t n, const Block &H, double noise) : directions(n, n), inverse(n, n), steps(n, 2 * least_step)
  {
    Vector curvatures(n);
    for (std::size_t j = 0; j < n; ++j) {
      directions(j, j) = inverse(j, j) = 1;
      if (H.rows == 0) continue;
      for (std::size_t i = 0; i < j; ++i) {
        if (curvatures[i] < 1) continue; // too flat to follow
        inverse(i, j) = std::clamp(dot(directions.column(i), H.column(j)) / curvatures[i], -6.0, 6.0);
        for (std::size_t k = 0; k <= i; ++k) directions(k, j) -= inverse(i, j) * directions(k, i);
      }
      curvatures[j] = bilinear(directions.column(j), H, directions.column(j));
      const double rise = std::max(least_rise, rise_per_noise * noise);
      const double length = std::sqrt(dot(directions.column(j), directions.column(j)));
      steps[j] = std::clamp(std::sqrt(2 * rise / std::max(std::abs(curvatures[j]), flat_curvature)), least_step / length, largest_step);
    }
  }
};

class Search {
public:
  Search(const Objective &objective, const Vector &start, const Block &hessian)
      : objective_(objective), best_{start, hessian}, gradient_(start.size())
  {
  }

  Minimum run()
  {
    const auto n = static_cast<PetscInt>(gradient_.size());
    OwnedVec x;
    OwnedMat H;
    OwnedTao tao;
    KSP ksp = nullptr;
    PC pc = nullptr;
    check(VecCreateSeq(PETSC_COMM_SELF, n, x.out()));
    fill(x, best_.x);
    check(MatCreateSeqDense(PETSC_COMM_SELF, n, n, nullptr, H.out()));
    check(TaoCreate(PETSC_COMM_SELF, tao.out())); // every process takes the same steps
    check(TaoSetType(tao, TAONTR));
    check(TaoSetSolution(tao, x));
    check(TaoSetObjective(tao, value_callback, this));
    check(TaoSetGradient(tao, nullptr, gradient_callback, this));
    check(TaoSetHessian(tao, H, H, hessian_callback, this));
    check(TaoSetConvergenceTest(tao, convergence_callback, this));
    check(TaoSetInitialTrustRegionRadius(tao, 1));
    check(TaoSetMaximumIterations(tao, 50));
    check(TaoGetKSP(tao, &ksp));
    check(KSPGetPC(ksp, &pc));
    check(PCSetType(pc, PCNONE));
    // These have no setters. The default first radius costs a dozen evaluations.
    for (const auto &[name, value] : {std::pair{"-tao_ntr_init_type", "constant"}, std::pair{"-tao_ntr_max_radius", "3"}})
      if (!has_option(name)) check(PetscOptionsSetValue(nullptr, name, value));
    check(TaoSetFromOptions(tao));
    check(TaoSolve(tao));
    if (failure_) std::rethrow_exception(failure_);
    return best_;
  }

private:
  static void fill(Vec v, const Vector &entries)
  {
    for (std::size_t i = 0; i < entries.size(); ++i) check(VecSetValue(v, static_cast<PetscInt>(i), entries[i], INSERT_VALUES));
    check(VecAssemblyBegin(v));
    check(VecAssemblyEnd(v));
  }

  // An exception must not cross TAO. It waits here, and the convergence test stops the search.
  template <class Action>
  static PetscErrorCode guarded(void *context, Action action)
  {
    auto &search = *static_cast<Search *>(context);
    try {
      if (!search.failure_) action(search);
    } catch (...) {
      search.failure_ = std::current_exception();
    }
    return PETSC_SUCCESS;
  }

  static PetscErrorCode value_callback(Tao /*tao*/, Vec x, PetscReal *value, void *context)
  {
    *value = 1e100; // TAO refuses an infinity, and steps back from this
    return guarded(context, [&](Search &search) {
      if (const auto measurement = search.objective_.measure(from_vec(x))) *value = measurement->value;
    });
  }

  static PetscErrorCode gradient_callback(Tao /*tao*/, Vec x, Vec gradient, void *context)
  {
    return guarded(context, [&](Search &search) {
      search.differentiate(from_vec(x));
      fill(gradient, search.gradient_);
    });
  }

  static PetscErrorCode hessian_callback(Tao /*tao*/, Vec /*x*/, Mat H, Mat /*P*/, void *context)
  {
    return guarded(context, [&](Search &search) {
      PetscScalar *entries = nullptr;
      check(MatDenseGetArrayWrite(H, &entries));
      std::copy(search.best_.hessian.entries.begin(), search.best_.hessian.entries.end(), entries);
      check(MatDenseRestoreArrayWrite(H, &entries));
      check(MatAssemblyBegin(H, MAT_FINAL_ASSEMBLY));
      check(MatAssemblyEnd(H, MAT_FINAL_ASSEMBLY));
    });
  }

  static PetscErrorCode convergence_callback(Tao tao, void *context)
  {
    TaoConvergedReason reason = TAO_DIVERGED_USER;
    static_cast<void>(guarded(context, [&](Search &search) { reason = search.judge(tao); }));
    return TaoSetConvergedReason(tao, reason);
  }

  void differentiate(const Vector &x)
  {
    const auto measure = [&](const Vector &at) {
      if (const auto measurement = objective_.measure(at)) return *measurement;
      throw Refusal("the fit reached parameters at which the solve fails; start it from a larger -nugget, or lower -mat_h2_tolerance");
    };
    const std::size_t n = x.size();
    const Measurement middle = measure(x);
    objective_.report(x);
    const Stencil stencil(n, best_.hessian, middle.noise);
    const Vector &h = stencil.steps;
    Vector ahead(n);
    Vector slopes(n);
    Block curvatures(n, n);
    for (std::size_t j = 0; j < n; ++j) {
      const Vector forward = moved(x, h[j], stencil.directions.column(j));
      ahead[j] = measure(forward).value - middle.value;
      for (std::size_t i = 0; i < j; ++i) {
        const double corner = measure(moved(forward, h[i], stencil.directions.column(i))).value - middle.value;
        curvatures(i, j) = curvatures(j, i) = (corner - ahead[i] - ahead[j]) / (h[i] * h[j]);
      }
      const double behind = measure(moved(x, -h[j], stencil.directions.column(j))).value - middle.value;
      slopes[j] = (ahead[j] - behind) / (2 * h[j]);
      curvatures(j, j) = (ahead[j] + behind) / (h[j] * h[j]);
    }
    best_ = {x, Block(n, n)};
    noise_ = middle.noise;
    for (std::size_t j = 0; j < n; ++j) {
      gradient_[j] = dot(stencil.inverse.column(j), slopes);
      for (std::size_t i = 0; i < n; ++i) best_.hessian(i, j) = bilinear(stencil.inverse.column(i), curvatures, stencil.inverse.column(j));
    }
  }

  // Once Newton's step would gain too little to measure, it is taken on trust: the wide differences see further than the noise.
  TaoConvergedReason judge(Tao tao)
  {
    const bool rejected = std::exchange(judged_, best_.x) == best_.x; // the last trial step did not lower the function
    Block H = best_.hessian;
    for (std::size_t i = 0; i < H.rows; ++i) H(i, i) += flat_curvature;
    if (const auto factor = Cholesky::of(H, H.rows)) {
      const Vector ascent = factor->solve(gradient_);
      const double measurable = rejected ? std::max(0.5, 5 * noise_) : std::max(least_gain, noise_);
      if (dot(ascent, gradient_) / 2 < measurable) {
        best_.x = moved(best_.x, -1 / std::max(1.0, std::sqrt(dot(ascent, ascent))), ascent);
        best_.converged = true;
        return TAO_CONVERGED_USER;
      }
    }
    PetscReal radius = 0;
    PetscInt iterations = 0;
    PetscInt max_iterations = 0;
    check(TaoGetCurrentTrustRegionRadius(tao, &radius));
    check(TaoGetIterationNumber(tao, &iterations));
    check(TaoGetMaximumIterations(tao, &max_iterations));
    if (iterations >= max_iterations) return TAO_DIVERGED_MAXITS;
    return iterations > 0 && radius < least_radius ? TAO_DIVERGED_TR_REDUCTION : TAO_CONTINUE_ITERATING;
  }

  const Objective &objective_;
  Minimum best_; // the last accepted point
  Vector judged_;
  Vector gradient_;
  double noise_ = 0;
  std::exception_ptr failure_;
};

} // namespace

Minimum minimize(const Objective &objective, const std::vector<double> &start, const Block &hessian)
{
  return Search(objective, start, hessian).run();
}

} // namespace kriging
