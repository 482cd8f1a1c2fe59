#include "mat/glue/levels_of.hpp"

#include "mat/compression.hpp"
#include "mat/diagnostics.hpp"
#include "mat/glue/state.hpp"

namespace h2 {

namespace {

class MatOperator : public LevelOperator {
public:
  MatOperator(Mat A, std::shared_ptr<const ClusterTree> tree) : A_(Owned<Mat>::share(A)), tree_(std::move(tree)) {}

  void multiply(bool transposed, ConstView X, View Y) const override
  {
    tree_->to_user(X, x_.reshape(X.rows, tree_->user_rows().size));
    h2::multiply(A_, transposed, x_, y_.reshape(X.rows, x_.cols()));
    tree_->to_tree(y_, Y);
  }

  Index bytes() const override { return x_.bytes() + y_.bytes(); }

private:
  Owned<Mat> A_;
  std::shared_ptr<const ClusterTree> tree_;
  mutable Matrix x_, y_;
};

// The numbers of two rows at one point, if a leaf has any.
std::optional<std::pair<Index, Index>> repeated_points(const ClusterTree &tree, int leaf_depth)
{
  constexpr Index none = std::numeric_limits<Index>::max();
  const PointsView points = tree.points();
  std::pair found(none, none);
  for (const Index leaf : each(tree.partition().owned(leaf_depth))) {
    const Range range = tree.local_range(leaf_depth, leaf);
    for (const Index i : each(range))
      for (Index j = i + 1; j < std::min(range.end() + 1, points.size); ++j)
        if (std::equal(points[i], points[i] + tree.format().dim, points[j]))
          found = std::min<std::pair<Index, Index>>(found, std::minmax(points.ids[i], points.ids[j]));
  }
  const Index first = tree.comm().min(found.first), second = tree.comm().min(found.first == first ? found.second : none);
  return first == none ? std::nullopt : std::optional(std::pair(first, second));
}

} // namespace

void require_preconditionable(Mat A)
{
  const H2State &state = assembled_state(A);
  require(state.problem.one_set, Fault::unsupported,
          "PCH2MG needs a square matrix whose targets and sources are the same points, in the same order and layout. If collocation points "
          "differ from the sources, give the matrix one set and let the kernel find the other by index");
  if (const Compressed &matrix = *state.op.matrix; !matrix.kernel().is_built_in() && matrix.kernel().is_exact()) {
    const Real error = measure_error(matrix, 8, -5).relative; // set-up will mix the callback's entries with the stored ones
    require(error <= std::max(100 * matrix.settings.tolerance, 1e-10), Fault::wrong_state, "The kernel's entries differ by ", error,
            " from those that were assembled. If its context has changed, assemble this matrix again; a duplicate shares the context");
  }
  const bool by_construction = state.op.matrix->symmetry() != Symmetry::none && !state.op.left && !state.op.right && !state.sparse;
  if (state.structure.definite && !by_construction)
    require(acts_symmetric(A, true, 100 * state.settings.tolerance), Fault::wrong_argument,
            "The matrix is declared SPD, but is not symmetric. Set MAT_SPD to false, and use GMRES");
}

const ClusterTree &tree_of(Mat A)
{
  return assembled_state(A).op.rows().tree();
}

int leaf_depth_of(Mat A)
{
  return assembled_state(A).op.matrix->leaf_depth();
}

bool has_smooth_leaves(Mat A)
{
  return assembled_state(A).op.matrix->near_depth() < leaf_depth_of(A);
}

std::unique_ptr<Levels> levels_of(Mat A, int depth)
{
  const H2State &state = assembled_state(A);
  return std::make_unique<GalerkinLevels>(state.op, sparse_entries(state), state.structure.definite, depth);
}

std::unique_ptr<Levels> plain_levels_of(Mat A, int depth)
{
  const H2State &state = assembled_state(A);
  Operator plain = state.op;
  plain.matrix = plain_form(state.op.matrix, state.problem, depth);
  return std::make_unique<GalerkinLevels>(plain, std::vector<SparseEntry>(), state.structure.definite, depth);
}

std::unique_ptr<LevelOperator> operator_of(Mat A, std::shared_ptr<const ClusterTree> tree)
{
  return std::make_unique<MatOperator>(A, std::move(tree));
}

std::string explain_breakdown(Mat A)
{
  const H2State &state = assembled_state(A);
  const Compressed &matrix = *state.op.matrix;
  const Real nugget = relative_nugget(matrix.comm(), state.op), error = matrix.accuracy.absolute_error;
  Owned<Vec> diagonal;
  check(MatCreateVecs(A, nullptr, diagonal.out()));
  check(MatGetDiagonal(A, diagonal));
  check(VecRealPart(diagonal));
  PetscInt row = 0;
  Real smallest = 0;
  check(VecMin(diagonal, &row, &smallest));
  if (state.structure.definite && smallest <= 0)
    return text("the matrix is declared SPD but is not positive definite: its diagonal entry in row ", row, " is ", smallest,
                ". Correct the matrix, or set MAT_SPD to false and use GMRES");
  if (const auto pair = nugget == 0 ? repeated_points(matrix.rows().tree(), matrix.leaf_depth()) : std::nullopt)
    return text("rows ", pair->first, " and ", pair->second,
                " are repeated points and there is no nugget, so the matrix is likely singular. ",
                "Merge repeated points, or add a nugget with MatH2SetNugget()");
  if (!state.structure.definite) return "the matrix, or a diagonal block of it, is singular. Check the kernel's diagonal, or add a nugget";
  if (nugget > 0 && error >= nugget)
    return text("the tolerance is too loose for the nugget: the compression's error is ", error / nugget, " times the nugget. ",
                matrix.accuracy.tolerance <= 1.01 * tightest_tolerance
                    ? "Rounding allows no tighter one, so raise the nugget"
                    : "Tighten -mat_h2_tolerance, turn -mat_h2_keep_definite on, or raise the nugget");
  if (nugget > 0 && !matrix.kernel().is_built_in())
    return "the matrix is declared SPD but is not positive definite. Correct the kernel, or set MAT_SPD to false and use GMRES";
  return "the matrix is declared SPD but is not positive definite to working precision. Add or raise a nugget with MatH2SetNugget(), "
         "tighten -mat_h2_tolerance, or, if it is indefinite, set MAT_SPD to false and use GMRES";
}

} // namespace h2
