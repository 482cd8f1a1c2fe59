// KSPH2GMRES: restarted GMRES, preconditioned on the right, for a block of right-hand sides.
//
// For each column, A M V_k = V_{k+1} H with orthonormal V, and x += M V_k y for the y that minimizes |beta e_1 - H y|. Givens rotations
// keep H triangular, which gives that minimum, the norm of the residual, at each step.
#include "core/dense.hpp"
#include "core/threads.hpp"
#include "ksp/block_method.hpp"
#include "ksp/patience.hpp"
#include "sys/options.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2 {

namespace {

// min |beta e_1 - H y| for a Hessenberg H that grows by columns.
class HessenbergLeastSquares {
public:
  explicit HessenbergLeastSquares(Real beta = 0) : right_side_{beta} {}

  Real residual() const { return std::abs(right_side_.back()); }

  // False, and nothing changes, if H would lose its rank.
  bool append(std::vector<Scalar> column, Real below)
  {
    for (Index i = 0; i < length(rotations_); ++i) rotations_[i].apply(column[i], column[i + 1]);
    const Real pivot = std::hypot(std::abs(column.back()), below);
    if (pivot == 0) return false;
    rotations_.push_back({column.back() / pivot, below / pivot});
    column.back() = pivot;
    triangle_.push_back(std::move(column));
    right_side_.emplace_back(0);
    rotations_.back().apply(right_side_[right_side_.size() - 2], right_side_.back());
    return true;
  }

  std::vector<Scalar> solution() const
  {
    std::vector<Scalar> y(right_side_.begin(), right_side_.end() - 1);
    for (Index j = length(y) - 1; j >= 0; --j) {
      y[j] /= triangle_[j][j];
      for (Index i = 0; i < j; ++i) y[i] -= triangle_[j][i] * y[j];
    }
    return y;
  }

private:
  struct Rotation {
    Scalar cosine;
    Real sine;

    void apply(Scalar &a, Scalar &b) const { std::tie(a, b) = std::pair(conjugate(cosine) * a + sine * b, cosine * b - sine * a); }
  };

  std::vector<Rotation> rotations_;
  std::vector<std::vector<Scalar>> triangle_; // by columns
  std::vector<Scalar> right_side_;
};

// A column of a block, as a row: the dense loops are quick on those.
template <class T>
BasicView<T> vector_in(BasicView<T> block, Index j)
{
  return {block.column(j), 1, block.rows};
}

struct Arnoldi : ColumnState {
  std::vector<Matrix> basis{}; // rows
  HessenbergLeastSquares small{};
  Milestone milestone{};

  void extend(ConstView v, Real size)
  {
    basis.emplace_back(v);
    if (size > 0) scale(1 / size, basis.back());
  }

  // u = V y.
  void combine(View u) const
  {
    const std::vector<Scalar> y = small.solution();
    set_zero(u);
    for (Index i = 0; i < length(y); ++i) add(y[i], basis[i], u);
  }
};

class GmresRun {
public:
  GmresRun(KSP ksp, ConstView B, View X, Index restart, Index patience)
      : ksp_(ksp), comm_(comm_of(ksp)), B_(B), X_(X), restart_(restart), patience_(patience),
        judge_(ksp, exec::ConstVectors::columns_of(B), exec::Vectors::columns_of(X), true), claims_(B.cols)
  {
    for (Index j = 0; j < B.cols; ++j) active_.emplace_back().column = j;
  }

  bool has_stalled() const { return has_stalled_; }

  std::vector<Claim> run()
  {
    for (bool is_first = true; !active_.empty(); is_first = false) {
      start_cycle(is_first);
      if (is_first) judge_.monitor(active_);
      retire_finished();
      for (Index k = 0; k < restart_ && !active_.empty(); ++k) {
        step();
        ++ksp_->its;
        judge_.monitor(active_);
        retire_finished();
      }
      for (const Arnoldi &one : active_) set_aside(one);
      update_solutions();
    }
    comm_.sum_each(squares_);
    for (Claim &claim : claims_) claim.growth = squares_[0] > 0 ? std::sqrt(squares_[1] / squares_[0]) : 0;
    judge_.conclude();
    return claims_;
  }

  // x += M V y, for the column that monitors and tests see.
  void add_progress(View x) const
  {
    const auto one = std::ranges::find(active_, judge_.shown(), &Arnoldi::column);
    Matrix u(X_.rows, 1), z(X_.rows, 1);
    one->combine(vector_in(u.view(), 0));
    precondition(u, z);
    add(1, vector_in(z.view(), 0), x);
  }

private:
  void multiply_by_operator(ConstView X, View Y) const
  {
    apply_operator(ksp_->pc->mat, ksp_->transpose_solve, X, Y);
    remove_null_space(ksp_, NullSpaceOf::right_sides, Y);
  }

  void precondition(ConstView X, View Y) const
  {
    apply_preconditioner(ksp_->pc, ksp_->transpose_solve, X, Y);
    remove_null_space(ksp_, NullSpaceOf::solutions, Y);
  }

  std::vector<Real> norms_of_columns(ConstView W) const
  {
    std::vector<Real> norms(W.cols);
    parallel_for(W.cols, [&](Index j) { norms[j] = squared_norm(vector_in(W, j)); });
    comm_.sum_each(norms);
    for (Real &norm : norms) norm = std::sqrt(norm);
    return norms;
  }

  void start_cycle(bool is_first)
  {
    Matrix R = Matrix::zeros(B_.rows, length(active_));
    if (!is_first || !ksp_->guess_zero) {
      Matrix X(R.rows(), R.cols());
      for (Index j = 0; j < X.cols(); ++j) copy(vector_in(X_, active_[j].column), vector_in(X.view(), j));
      if (is_first)
        for (Index j = 0; const Real size : norms_of_columns(X)) claims_[j++].start = size;
      multiply_by_operator(X, R);
      scale(-1, R);
    }
    for (Index j = 0; j < R.cols(); ++j) add(1, vector_in(B_, active_[j].column), vector_in(R.view(), j));
    const std::vector<Real> norms = norms_of_columns(R);
    for (Index j = 0; j < R.cols(); ++j) {
      Arnoldi &one = active_[j];
      one.norm = norms[j];
      one.small = HessenbergLeastSquares(one.norm);
      one.basis.clear();
      one.extend(vector_in(R.view(), j), one.norm);
    }
  }

  // Classical Gram-Schmidt needs one reduction for the whole block, and is stable when it is run twice.
  void step()
  {
    const Index width = length(active_), size = length(active_[0].basis);
    Matrix W(B_.rows, width), Z(B_.rows, width);
    for (Index j = 0; j < width; ++j) copy(active_[j].basis.back(), vector_in(W.view(), j));
    precondition(W, Z);
    squares_[0] += squared_norm(W);
    squares_[1] += squared_norm(Z);
    multiply_by_operator(Z, W);
    std::vector<Scalar> H(width * size), part(H.size());
    for (int pass = 0; pass < 2; ++pass) {
      parallel_for(width * size, [&](Index k) { part[k] = dot(active_[k / size].basis[k % size], vector_in(W.view(), k / size)); });
      comm_.sum_each(part);
      parallel_runs(B_.rows, long_run, [&](Range run) {
        for (Index k = 0; k < width * size; ++k)
          add(-part[k], active_[k / size].basis[k % size].view().columns(run), vector_in(W.view(), k / size).columns(run));
      });
      std::ranges::transform(H, part, H.begin(), std::plus());
    }
    const std::vector<Real> norms = norms_of_columns(W);
    for (Index j = 0; j < width; ++j) {
      Arnoldi &one = active_[j];
      if (!one.small.append({H.begin() + j * size, H.begin() + (j + 1) * size}, norms[j])) one.reason = KSP_DIVERGED_NULL;
      one.norm = one.small.residual();
      one.extend(vector_in(W.view(), j), norms[j]);
    }
  }

  void retire_finished()
  {
    for (Arnoldi &one : active_) {
      judge_.judge(one);
      if (one.goes_on() && one.milestone.wait_at(ksp_->its, one.norm) > patience_) {
        one.reason = KSP_DIVERGED_BREAKDOWN;
        has_stalled_ = true;
      }
      if (one.goes_on()) continue;
      judge_.close(one);
      claims_[one.column].residual = one.norm;
      if (std::isfinite(one.norm)) set_aside(one);
      else std::fill_n(X_.column(one.column), X_.rows, Scalar(infinity));
    }
    std::erase_if(active_, [](const Arnoldi &one) { return !one.goes_on(); });
  }

  // Keeps V y, so that one application of M serves all the columns of a cycle.
  void set_aside(const Arnoldi &one)
  {
    if (one.basis.size() == 1) return;
    one.combine(combinations_.emplace_back(one.column, Matrix(1, B_.rows)).second);
  }

  void update_solutions()
  {
    if (combinations_.empty()) return;
    Matrix U(B_.rows, length(combinations_)), Z(B_.rows, U.cols());
    for (Index j = 0; j < U.cols(); ++j) copy(combinations_[j].second, vector_in(U.view(), j));
    precondition(U, Z);
    for (Index j = 0; j < U.cols(); ++j) add(1, vector_in(Z.view(), j), vector_in(X_, combinations_[j].first));
    combinations_.clear();
  }

  KSP ksp_;
  Comm comm_;
  ConstView B_;
  View X_;
  Index restart_, patience_;
  ColumnJudge judge_;
  std::vector<Claim> claims_;
  std::vector<Arnoldi> active_;
  std::vector<std::pair<Index, Matrix>> combinations_; // by the user's column
  std::vector<Real> squares_{0, 0};                    // of the preconditioner's inputs and outputs
  bool has_stalled_ = false;
};

class BlockGmres : public BlockMethod {
public:
  std::vector<Claim> solve(KSP ksp, exec::Site /*site*/, exec::ConstVectors B, exec::Vectors X) override
  {
    const bool may_stall = has_default_test(ksp) && claims_a_residual(ksp) && solve_check_of(ksp->pc) != nullptr;
    GmresRun run(ksp, {B.data, B.size, B.count, B.vector_step}, {X.data, X.size, X.count, X.vector_step}, restart_,
                 may_stall ? patience_ : largest_index);
    const Scoped<const GmresRun *> under_way(running, &run);
    std::vector<Claim> claims = run.run();
    if (run.has_stalled()) patience_ *= 2;
    return claims;
  }

  void begin_users_solve() override { patience_ = first_patience; }

  void read_options(OptionItems items) override
  {
    read_integer(items, {"-ksp_gmres_restart", "Number of Krylov search directions", "KSPGMRESSetRestart"}, restart_,
                 [&](PetscInt steps) { return set_restart(steps); });
  }

  PetscErrorCode set_restart(PetscInt steps)
  {
    return guarded([&] {
      require(steps >= 1, Fault::out_of_range, "The restart must be positive, not ", steps);
      restart_ = steps;
    });
  }

  Index restart() const { return restart_; }

  const GmresRun *running = nullptr;

private:
  Index restart_ = 30; // as PETSc's GMRES has it
  Index patience_ = first_patience;
};

BlockGmres &gmres_of(KSP ksp)
{
  return static_cast<BlockGmres &>(*static_cast<BlockMethod *>(ksp->data));
}

PetscErrorCode KSPGMRESSetRestart_H2GMRES(KSP ksp, PetscInt steps)
{
  return gmres_of(ksp).set_restart(steps);
}

PetscErrorCode KSPBuildSolution_H2GMRES(KSP ksp, Vec place, Vec *solution)
{
  return guarded([&] {
    if (place == nullptr) {
      if (ksp->nwork == 0) check(KSPSetWorkVecs(ksp, 1));
      place = ksp->work[0];
    }
    check(VecCopy(ksp->vec_sol, place));
    if (const GmresRun *run = gmres_of(ksp).running) run->add_progress(WriteValues(place).view());
    if (solution != nullptr) *solution = place;
  });
}

PetscErrorCode KSPView_H2GMRES(KSP ksp, PetscViewer viewer)
{
  return guarded([&] {
    if (has_type(viewer, PETSCVIEWERASCII)) print_line(viewer, text("  restart=", gmres_of(ksp).restart()));
  });
}

} // namespace

} // namespace h2

PetscErrorCode KSPCreate_H2GMRES(KSP ksp)
{
  using namespace h2;
  return guarded([&] {
    check(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_RIGHT, 3));
    check(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_RIGHT, 1));
    install(ksp, std::make_unique<BlockGmres>());
    ksp->ops->buildsolution = KSPBuildSolution_H2GMRES;
    ksp->ops->view = KSPView_H2GMRES;
    compose(ksp, "KSPGMRESSetRestart_C", KSPGMRESSetRestart_H2GMRES);
  });
}
