#include "mat/compress/compression.hpp"

#include "exec/vectors.hpp"
#include "kernels/plain_form.hpp"
#include "mat/compress/diagnostics.hpp"
#include "mat/compress/entry_table.hpp"
#include "mat/compress/nested_bases.hpp"
#include "mat/compress/norms.hpp"
#include "mat/compress/shared_bases.hpp"
#include "mat/compress/verification.hpp"
#include "sys/device_option.hpp"
#include "tree/splitting.hpp"

#include <numbers>

namespace h2 {

namespace {

// The errors of the dropped blocks and of the two sides' bases add up in squares, to 0.65 of what is allowed at most.
constexpr Real part_for_dropping = 0.1, part_for_side = 0.45;

// All cells of a band that do not touch are then far, as they are for shared skeletons. A smaller one asks for a wider near field.
constexpr Real usual_eta = 3;

bool must_store(const Kernel &kernel, const CompressionSettings &settings)
{
  return settings.storage == Storage::stored || (settings.storage == Storage::automatic && !kernel.traits.built_in);
}

Error over_limit(const std::string &mebibytes, bool stored)
{
  return {Fault::memory,
          text("The compressed matrix needs ", mebibytes, " MiB. Noise, high frequencies and many dimensions do not compress. ",
               "Loosen -mat_h2_tolerance, ", stored ? "use -mat_h2_storage on_the_fly, " : "", "or use more processes")};
}

struct Trees {
  std::shared_ptr<const ClusterTree> rows, cols; // one tree if targets and sources agree in everything
};

// Both halve one cube, so that their bands are of the same sizes.
Trees build_trees(const Comm &comm, const Problem &problem, Index leaf_size)
{
  const Bounds domain = bound_points(comm, problem.format.dim, {problem.targets, problem.sources});
  const auto rows = build_tree(comm, problem.format, domain, problem.targets, leaf_size, std::max<Index>(1, problem.gradient_rows));
  if (problem.one_set && comm.all(problem.targets.records == problem.sources.records)) return {rows, rows};
  return {rows, build_tree(comm, problem.format, domain, problem.sources, leaf_size)};
}

// The same, unless their chunks are finer than the leaves now are.
Trees with_leaves(const Trees &trees, const Problem &problem, Index before, Index now)
{
  const Comm &comm = trees.rows->comm();
  const Index fewest = std::min(trees.rows->point_count() / std::max<Index>(1, problem.gradient_rows), trees.cols->point_count());
  return now > chunks_for(comm, fewest, {before}).size ? build_trees(comm, problem, now) : trees;
}

Link judge(const Admissibility &rule, const Periods &periods, const Depths &depths, const Cell &row, const Cell &col)
{
  const Real gap = row.bounds.empty() || col.bounds.empty() ? infinity : periods.gap(row.bounds, col.bounds);
  if (gap > rule.reach || gap == infinity) return Link::dropped;
  const bool row_far = depths.has_whole_rows(row) || rule.is_far(row, col, gap);
  const bool col_far = depths.has_whole_rows(col) || rule.is_far(col, row, gap);
  const bool splits = (!row_far && depths.leaves.is_above(row)) || (!col_far && depths.leaves.is_above(col));
  return splits ? Link::split : block_link(row_far, col_far);
}

Real reach_for(const Kernel &kernel, const Trees &trees, Real allowed_error)
{
  const Real entries = std::max(1.0, static_cast<Real>(trees.rows->point_count()) * static_cast<Real>(trees.cols->point_count()));
  return kernel.reach(part_for_dropping * allowed_error / std::sqrt(entries));
}

// A mirrored matrix has half the blocks, and its checks take some of the rest. Entries that each product evaluates again are not
// counted. Nor are those of a narrow matrix, which without bases on its long side would take far more memory.
Real spare_entries(const Problem &problem, const Trees &trees, const CompressionSettings &settings)
{
  constexpr Real left_by_mirror = 1.0 / 3;
  const Index m = trees.rows->point_count(), n = trees.cols->point_count();
  if (std::max(m, n) > 2 * std::min(m, n) || !has_dear_entries(*problem.kernel) || !must_store(*problem.kernel, settings)) return infinity;
  return problem.symmetry == Symmetry::none ? 0 : left_by_mirror * std::pow(m, 2);
}

// The sum of the diameters of the cells of a cut that lie in cell t.
Real length_within(const ClusterTree &tree, Index t, Cut cut)
{
  const Cell &cell = tree.cell(t);
  if (cut.is_above(cell)) return length_within(tree, t + 1, cut) + length_within(tree, cell.right, cut);
  return cell.bounds.empty() ? 0 : cell.bounds.diameter();
}

// Whether most points do. The quarters of a leaf are together as long as it is on a curve, and twice as long on a surface. Collective.
bool lies_on_curves(const ClusterTree &tree, Index leaf_size)
{
  return tree.has_most_points_in(tree.owned_in({leaf_size}), [&](Index t) {
    return length_within(tree, t, {leaf_size / 4}) < std::numbers::sqrt2 * length_within(tree, t, {leaf_size});
  });
}

// Collective.
Index leaf_size_for_own(const Trees &trees, const Kernel &kernel, const CompressionSettings &settings)
{
  constexpr Index never_formed = 160; // such near blocks cost less than the bases of smaller leaves
  constexpr Index few_points = 10240; // whose near blocks are cheap, or most of the matrix
  const Index usual = settings.leaf_size;
  if (trees.rows->point_count() < few_points) return usual;
  if (!must_store(kernel, settings) && !kernel.traits.multiplies) return usual;
  // In space the ranks are about twice as high, but for those of curves. Larger leaves than these could not serve whole rows.
  const bool is_spatial = trees.rows->format().dim > 2 && kernel.traits.components == 1;
  if (!must_store(kernel, settings)) return is_spatial && !lies_on_curves(*trees.rows, usual) ? large_cell : never_formed;
  // On a curve, ranks are so low that the usual leaves would put most of the memory into near blocks.
  return trees.rows == trees.cols && lies_on_curves(*trees.rows, usual) ? usual / 4 : usual;
}

// Null if that does not pay.
std::unique_ptr<Compressed> compress_sharing(const Problem &problem, Trees trees, CompressionSettings &settings, bool may_move_leaves,
                                             Real allowed_error)
{
  const Real reach = reach_for(*problem.kernel, trees, allowed_error);
  const bool mirrored = problem.symmetry != Symmetry::none;
  const auto bases = share_bases(
      {problem.kernel, *trees.rows, *trees.cols, reach, {settings.leaf_size}, may_move_leaves, mirrored, part_for_side * allowed_error});
  if (!bases) return nullptr;
  const auto &[sharing, depths] = *bases;
  trees = with_leaves(trees, problem, settings.leaf_size, depths.leaves.size);
  settings.leaf_size = depths.leaves.size;
  if (settings.progress) settings.progress(text("shared skeletons of ", length(sharing->skeletons()), " bands"));
  const ClusterTree &rows = *trees.rows, &cols = *trees.cols;
  Compressed::Form form{problem.symmetry, depths, std::make_unique<Side>(trees.rows, depths.leaves, sharing), nullptr, {}};
  if (!mirrored) form.cols = std::make_unique<Side>(trees.cols, depths.leaves, sharing);
  form.pairs = find_pairs(rows, cols, depths.blocks(),
                          [&](Index t, Index s) { return bases->sharing->judge(bases->depths, reach, rows.cell(t), cols.cell(s)); });
  return std::make_unique<Compressed>(std::move(form), problem.kernel);
}

std::unique_ptr<Compressed> compress_once(const Problem &problem, const Trees &trees, const CompressionSettings &settings,
                                          const Shell &rough, const Periods &periods, ErrorLimits limits, bool grows, int attempt)
{
  const ClusterTree &rows = *trees.rows, &cols = *trees.cols;
  const Admissibility rule{settings.eta, reach_for(*problem.kernel, trees, limits.allowed), problem.one_set, rough};
  const auto after_band = [&](Index cells, Real least_entries) {
    if (settings.progress) settings.progress(text("bases of ", cells, " cells"));
    // Refuses as soon as the limit is clearly past. The estimate is rough, and choose_storage() has the last word.
    const Real bytes = must_store(*problem.kernel, settings) ? rows.comm().max(least_entries) * sizeof(Scalar) / 2 : 0;
    if (bytes > settings.memory_limit) throw over_limit(text("more than ", std::lround(bytes / mebibyte)), true);
  };
  const BasisRequest request{.kernel = *problem.kernel,
                             .rule = rule,
                             .periods = periods,
                             .leaves = {settings.leaf_size},
                             .may_be_smooth = rough.is_empty() && attempt < 2 && limits.of_large_entries == 0,
                             .limits = limits.shared(part_for_side * part_for_side),
                             .effort = Index{1} << (2 * attempt),
                             // The nearest part of another set need not surround a cell, and the rest has far larger entries.
                             .may_be_steep = problem.one_set || !grows || limits.of_large_entries == 0,
                             .spare_entries = spare_entries(problem, trees, settings),
                             .after_band = after_band};
  Compressed::Form form = build_bases(request, problem.symmetry, trees.rows, trees.cols);
  form.pairs = find_pairs(rows, cols, form.depths.blocks(),
                          [&](Index t, Index s) { return judge(rule, periods, form.depths, rows.cell(t), cols.cell(s)); });
  return std::make_unique<Compressed>(std::move(form), problem.kernel);
}

// One compression: attempts with ever smaller errors, until the checks pass.
class Assembly {
public:
  Assembly(const Problem &problem, const Trees &trees, const CompressionSettings &given, const CompressionSettings &resolved)
      : problem_(problem), kernel_(*problem.kernel), given_(given), settings_(resolved), aim_(std::min(given.tolerance, given.aim)),
        trees_(trees)
  {
    const ClusterTree &rows = *trees_.rows, &cols = *trees_.cols;
    report("tree of ", rows.partition().first_cell.back(), " cells");
    kernel_.acquire(rows.points(), cols.points());
    if (problem.symmetry != Symmetry::none && !kernel_.traits.symmetric)
      check_symmetry(kernel_, problem.symmetry, rows, {settings_.leaf_size}, settings_.tolerance);
    norms_ = estimate_norms(kernel_, rows, cols, problem.one_set);
    accuracy_ = {.norm = norms_.whole, .tolerance = aim_};
    if (settings_.nugget) keep_definite(*settings_.nugget);
    rough_ = find_edge_of_support(kernel_, rows, cols, norms_.least);
    if (rough_.is_empty()) periods_ = find_periods(kernel_, rows, cols);
  }

  // Null if they cannot serve, or do not pay.
  std::unique_ptr<Compressed> with_shared_skeletons()
  {
    if (!may_share(kernel_.traits, problem_.format) || settings_.eta < usual_eta || !rough_.is_empty() || column_error_ < infinity)
      return nullptr;
    if (norms_.is_uneven && norms_.has_outliers) return nullptr; // the proxies would meet their huge entries
    constexpr int most_shared_attempts = 2; // after which own skeletons, which adapt to the points, are the likelier to pass
    Real tightening = 1;
    for (int attempt = 0; attempt < most_shared_attempts; ++attempt) {
      CompressionSettings used = settings_;
      std::unique_ptr<Compressed> matrix = compress_sharing(problem_, trees_, used, given_.leaf_size == 0, limits(tightening).allowed);
      if (!matrix) break;
      const Verdict verdict = finish(*matrix, used);
      if (verdict.excess <= margin) return matrix;
      if (learn_from(verdict) || verdict.remedy() < longest_step) break;
      tightening *= verdict.remedy();
    }
    return nullptr;
  }

  std::unique_ptr<Compressed> with_own_skeletons()
  {
    CompressionSettings used = settings_;
    if (given_.leaf_size == 0) used.leaf_size = leaf_size_for_own(trees_, kernel_, settings_);
    const Trees trees = with_leaves(trees_, problem_, settings_.leaf_size, used.leaf_size);
    Real tightening = 1, previous_excess = infinity;
    std::optional<Problem> tabulated;
    std::unique_ptr<Compressed> matrix;
    for (int attempt = 0, lessons = 0;;) {
      if (auto table = matrix && !tabulated ? complete_entries(*matrix, kernel_.entries_given() - given_before_) : nullptr)
        tabulated.emplace(problem_).kernel = std::move(table);
      matrix.reset();
      matrix = compress_once(tabulated ? *tabulated : problem_, trees, used, rough_, periods_, limits(tightening), norms_.grows, attempt);
      const Verdict verdict = finish(*matrix, used);
      if (verdict.excess <= margin) return matrix;
      if (lessons + 1 < most_attempts && learn_from(verdict)) {
        ++lessons;
        continue;
      }
      const bool at_rounding = verdict.whole.relative < tightest_tolerance && balanced_excess(verdict.balanced, aim_) <= 1 &&
                               verdict.excess > previous_excess / 2;
      if (++attempt == most_attempts || at_rounding) {
        require_tolerance(verdict);
        return matrix;
      }
      tightening *= std::max(verdict.remedy(), longest_step);
      previous_excess = verdict.excess;
    }
  }

private:
  static constexpr int most_attempts = 4;
  static constexpr Real tightest_row_tolerance = 2 * tightest_tolerance; // which rounding allows in a single row
  static constexpr Real margin = 0.7;                                    // for the noise of the measurement
  static constexpr Real longest_step = 0.01; // of tightening; a wider miss has another cause, such as too small a sample

  struct Verdict {
    MeasuredError whole;
    BalancedError balanced;
    Real excess; // the largest ratio of an error to its limit

    Real remedy() const { return margin / 2 / excess; } // aims at the middle of what passes
  };

  template <class... Parts>
  void report(const Parts &...parts) const
  {
    if (settings_.progress) settings_.progress(text(parts...));
  }

  void keep_definite(Real nugget)
  {
    const Real smallest = nugget > 0 ? nugget : smallest_leaf_eigenvalue(kernel_, *trees_.rows, {settings_.leaf_size});
    accuracy_.smallest_eigenvalue = smallest;
    if (smallest <= 0 || accuracy_.norm == 0) return;
    definite_error_ = std::max(definite_fraction * smallest, tightest_tolerance * accuracy_.norm);
    accuracy_.tolerance = std::min(aim_, definite_error_ / accuracy_.norm);
    // Past rounding, no bound on the whole error keeps a matrix definite. But a kernel that grows with the distance is small where points
    // crowd, so errors that are small beside each entry do.
    if (definite_error_ > definite_fraction * smallest && needs_tail(kernel_, *trees_.rows)) column_error_ = rounding_tolerance;
  }

  ErrorLimits limits(Real tightening) const
  {
    constexpr Real part_for_entry = 0.3; // of the tolerance: an entry passes through several bases on each side
    return {.allowed = tightening * std::min(aim_ * norms_.least, definite_error_),
            .of_columns = column_error_,
            .of_large_entries = norms_.is_uneven ? tightening * part_for_entry * aim_ : 0,
            .with_large = tightening * definite_error_};
  }

  Real whole_excess(const MeasuredError &error) const { return std::max(error.relative / aim_, error.absolute / definite_error_); }

  Real balanced_excess(const BalancedError &error, Real tolerance) const
  {
    // The smallest rows of an ordinary matrix have a few times the tolerance. Far smaller ones that no limit allowed for are right by luck.
    constexpr Real few_times = 3, far_smaller = 100;
    const Real slack = far_smaller * error.least_norm < norms_.least ? 1 : few_times;
    return error.relative / (slack * std::max(tolerance, tightest_row_tolerance));
  }

  Verdict finish(Compressed &matrix, const CompressionSettings &used)
  {
    matrix.accuracy = accuracy_;
    matrix.abridge_kernel();
    choose_storage(matrix, used);
    // A completed table mirrors entries, and so could not show that a declared symmetry is false.
    if (matrix.symmetry() != Symmetry::none) matrix.set_kernel(problem_.kernel);
    const int attempt = accuracy_.attempts++;
    const auto [whole, balanced] = verify(matrix, norms_, {margin * aim_, margin * definite_error_}, attempt);
    report(matrix.is_stored() ? "blocks stored" : "blocks on the fly", ", measured error ", whole.relative,
           balanced.relative > 0 ? text(", and ", balanced.relative, " with rows and columns balanced") : "");
    accuracy_.measured_error = whole.relative;
    accuracy_.absolute_error = whole.absolute;
    matrix.accuracy = accuracy_;
    return {whole, balanced, std::max(whole_excess(whole), balanced_excess(balanced, aim_))};
  }

  // Whether the miss shows that the matrix is uneven, or has smaller rows or columns than any seen before. The next attempt allows for
  // them.
  bool learn_from(const Verdict &verdict)
  {
    if (balanced_excess(verdict.balanced, aim_) <= margin) return false;
    if (norms_.is_uneven && 2 * verdict.balanced.least_norm > norms_.least) return false;
    norms_.is_uneven = true;
    norms_.least = std::min(norms_.least, verdict.balanced.least_norm);
    return true;
  }

  void require_tolerance(const Verdict &verdict) const
  {
    const bool is_whole_right = verdict.whole.relative <= settings_.tolerance;
    const Real error = is_whole_right ? verdict.balanced.relative : verdict.whole.relative;
    require(is_whole_right && balanced_excess(verdict.balanced, settings_.tolerance) <= 1, Fault::inaccurate,
            "The compression reached a relative error of ", error, is_whole_right ? " in the smallest rows or columns" : "",
            ", not the tolerance ", settings_.tolerance, ". ",
            error < tightest_row_tolerance
                ? "Rounding allows no less: loosen -mat_h2_tolerance"
                : "The kernel is not smooth between distant points, or does not repeat its values: loosen -mat_h2_tolerance, "
                  "or widen the near field with a smaller -mat_h2_eta or MatH2SetRadii()",
            problem_.symmetry != Symmetry::none && !kernel_.traits.symmetric ? ". Or a few rows or columns lack the declared symmetry"
                                                                             : "");
  }

  const Problem &problem_;
  const Kernel &kernel_;
  const Index given_before_ = kernel_.entries_given();
  const CompressionSettings &given_, &settings_;
  const Real aim_;
  const Trees &trees_;
  Norms norms_;
  Real definite_error_ = infinity, column_error_ = infinity;
  Shell rough_;
  Periods periods_;
  Accuracy accuracy_;
};

} // namespace

CompressionSettings resolve(const Comm &comm, CompressionSettings settings)
{
  // Leaves of up to 112 points are about as large as their ranks in a plane; where ranks are larger, the leaves' bases are
  // identities, which cost nothing.
  if (settings.leaf_size == 0) settings.leaf_size = 112;
  if (settings.eta == 0) settings.eta = usual_eta;
  if (settings.memory_limit == 0) settings.memory_limit = automatic_memory_limit(comm);
  return settings;
}

void choose_storage(Compressed &matrix, const CompressionSettings &settings)
{
  const Kernel &kernel = matrix.kernel();
  const Real lean = matrix.comm().max(static_cast<Real>(matrix.bytes()));
  const Real full = matrix.is_stored()
                        ? lean
                        : matrix.comm().max(static_cast<Real>(matrix.bytes()) + static_cast<Real>(matrix.entry_count()) * sizeof(Scalar));
  // A vectorized kernel takes once or twice as long as a read from memory, and storing an entry as long as four reads.
  // Over the ten or so products of a solve the two are then close, and one needs a tenth of the memory.
  const bool is_quick = kernel.traits.multiplies || matrix.comm().all(!chosen_executor().vectors().is_host() && plain_form_of(kernel));
  const bool pays = settings.storage == Storage::automatic && !is_quick && full <= matrix.comm().min(ledger::room() + lean) / 2;
  const bool store = matrix.is_stored() || must_store(kernel, settings) || pays;
  if (const Real needed = store ? full : lean; needed > settings.memory_limit)
    throw over_limit(text(std::lround(needed / mebibyte)), store);
  if (store && !matrix.is_stored()) matrix.store_blocks();
  matrix.settings = settings;
  matrix.settings.storage = store ? Storage::stored : Storage::on_the_fly;
  matrix.settings.progress = nullptr;
}

std::shared_ptr<const Compressed> compress(const Comm &comm, const Problem &problem, const CompressionSettings &given)
{
  const CompressionSettings settings = resolve(comm, given);
  const Trees trees = build_trees(comm, problem, settings.leaf_size);
  const ThreadsFor threads(*problem.kernel);
  std::optional<Problem> tabulated;
  if (auto table = must_store(*problem.kernel, settings) ? tabulate_entries(problem, *trees.rows, *trees.cols) : nullptr)
    tabulated.emplace(problem).kernel = std::move(table);
  Assembly assembly(tabulated ? *tabulated : problem, trees, given, settings);
  std::unique_ptr<Compressed> matrix = assembly.with_shared_skeletons();
  if (!matrix) matrix = assembly.with_own_skeletons();
  matrix->set_kernel(problem.kernel);
  return matrix;
}

Compressed::Form plain_form(const std::shared_ptr<const Compressed> &matrix, bool one_set, Cut leaves)
{
  constexpr Real vanishing = 1e-49; // a named kernel stops falling not far below
  const Kernel &kernel = matrix->kernel();
  const Trees trees{{matrix, &matrix->rows().tree()}, {matrix, &matrix->cols().tree()}};
  const Shell rough = find_edge_of_support(kernel, *trees.rows, *trees.cols, matrix->accuracy.norm);
  const BasisRequest request{.kernel = kernel,
                             .rule = {matrix->settings.eta, kernel.reach(vanishing), one_set, rough},
                             .leaves = leaves,
                             .may_be_smooth = false,
                             .limits = {part_for_side * matrix->accuracy.tolerance * matrix->accuracy.norm, matrix->settings.tolerance},
                             .effort = 1};
  return build_bases(request, matrix->symmetry(), trees.rows, trees.cols);
}

} // namespace h2
