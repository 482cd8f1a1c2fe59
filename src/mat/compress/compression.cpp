#include "mat/compress/compression.hpp"

#include "mat/compress/diagnostics.hpp"
#include "mat/compress/nested_bases.hpp"
#include "mat/compress/shared_bases.hpp"
#include "tree/splitting.hpp"

namespace h2 {

namespace {

// The errors of the dropped blocks and of the two sides' bases add up in squares, to 0.65 of what is allowed at most.
constexpr Real part_for_dropping = 0.1, part_for_side = 0.45;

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

// Pools measurements in proportion to their rows. One vector can miss an error of low rank and a few rows can hold most
// of it, so a small matrix gets several vectors and all its rows. One that is small in effect gets more still, and any matrix gets a longer
// look if it is `in_doubt`.
template <class InDoubt>
MeasuredError measure(const Compressed &matrix, int attempt, InDoubt &&in_doubt)
{
  constexpr Index quick_rows = 64, cheap_entries = 1500000;
  const Index n = std::max<Index>(1, matrix.cols().tree().point_count());
  Real relative = 0, absolute = 0, weight = 0;
  bool is_concentrated = false;
  const auto include = [&](Index rows, Index round) {
    const MeasuredError error = measure_error(matrix, rows, 10 * attempt + round);
    const auto count = static_cast<Real>(rows);
    is_concentrated = is_concentrated || error.is_concentrated;
    relative += count * error.relative * error.relative, absolute += count * error.absolute * error.absolute, weight += count;
    return MeasuredError{std::sqrt(relative / weight), std::sqrt(absolute / weight)};
  };
  const Index rows = std::max(quick_rows, cheap_entries / (n * matrix.kernel().traits.components));
  MeasuredError error{};
  Index rounds = 0;
  while (rounds < (is_concentrated ? 5 : rows >= n ? 3 : 1)) error = include(rows, rounds++);
  return in_doubt(error) ? include(std::max(rows, 7 * quick_rows), rounds) : error;
}

struct Trees {
  std::shared_ptr<const ClusterTree> rows, cols; // one tree if targets and sources agree in everything
};

// Both halve one cube, so that their bands are of the same sizes.
Trees build_trees(const Comm &comm, const Problem &problem, Index leaf_size)
{
  const Bounds domain = bound_points(comm, problem.format.dim, {problem.targets, problem.sources});
  const auto rows = build_tree(comm, problem.format, domain, problem.targets, leaf_size);
  if (problem.one_set && comm.all(problem.targets.records == problem.sources.records)) return {rows, rows};
  return {rows, build_tree(comm, problem.format, domain, problem.sources, leaf_size)};
}

// The same, unless their chunks are finer than the leaves now are.
Trees with_leaves(const Trees &trees, const Problem &problem, Index before, Index now)
{
  const Comm &comm = trees.rows->comm();
  const Index fewest = std::min(trees.rows->point_count(), trees.cols->point_count());
  return now > chunks_for(comm, fewest, {before}).size ? build_trees(comm, problem, now) : trees;
}

Link judge(const Admissibility &rule, const Depths &depths, const Cell &row, const Cell &col)
{
  const Real gap = row.bounds.empty() || col.bounds.empty() ? infinity : row.bounds.gap(col.bounds);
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
                                          const Shell &rough, Real allowed_error, Real column_error, int attempt)
{
  const ClusterTree &rows = *trees.rows, &cols = *trees.cols;
  const Admissibility rule{settings.eta, reach_for(*problem.kernel, trees, allowed_error), problem.one_set, rough};
  const auto after_band = [&](Index cells, Real least_entries) {
    if (settings.progress) settings.progress(text("bases of ", cells, " cells"));
    // Refuses as soon as the limit is clearly past. The estimate is rough, and choose_storage() has the last word.
    const Real bytes = must_store(*problem.kernel, settings) ? rows.comm().max(least_entries) * sizeof(Scalar) / 2 : 0;
    if (bytes > settings.memory_limit) throw over_limit(text("more than ", std::lround(bytes / mebibyte)), true);
  };
  const BasisRequest request{.kernel = *problem.kernel,
                             .rule = rule,
                             .leaves = {settings.leaf_size},
                             .may_be_smooth = rough.is_empty() && attempt < 2,
                             .allowed_error = part_for_side * allowed_error,
                             .relative_error = infinity,
                             .column_error = column_error,
                             .effort = Index{1} << (2 * attempt),
                             .after_band = after_band};
  Compressed::Form form = build_bases(request, problem.symmetry, trees.rows, trees.cols);
  form.pairs =
      find_pairs(rows, cols, form.depths.blocks(), [&](Index t, Index s) { return judge(rule, form.depths, rows.cell(t), cols.cell(s)); });
  return std::make_unique<Compressed>(std::move(form), problem.kernel);
}

} // namespace

CompressionSettings resolve(const Comm &comm, CompressionSettings settings)
{
  // Leaves of up to 112 points are about as large as their ranks in a plane; where ranks are larger, the leaves' bases are
  // identities, which cost nothing. At eta = 3, all cells of a band that do not touch are far.
  if (settings.leaf_size == 0) settings.leaf_size = 112;
  if (settings.eta == 0) settings.eta = 3;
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
  const bool pays =
      settings.storage == Storage::automatic && !kernel.traits.multiplies && full <= matrix.comm().min(ledger::room() + lean) / 2;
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
  const Cut leaves{settings.leaf_size};
  const Kernel &kernel = *problem.kernel;
  const ThreadsFor threads(kernel);
  const auto report = [&](const auto &...parts) { settings.progress ? settings.progress(text(parts...)) : void(); };
  const ClusterTree &rows = *trees.rows, &cols = *trees.cols;
  report("tree of ", rows.partition().first_cell.back(), " cells");
  kernel.acquire(rows.points(), cols.points());
  if (problem.symmetry != Symmetry::none && !kernel.traits.symmetric)
    check_symmetry(kernel, problem.symmetry, rows, leaves, settings.tolerance);

  Accuracy accuracy{.norm = estimate_norm(kernel, rows, cols), .tolerance = settings.tolerance};
  if (settings.nugget)
    accuracy.smallest_eigenvalue = *settings.nugget > 0 ? *settings.nugget : smallest_leaf_eigenvalue(kernel, rows, leaves);
  Real definite_error = infinity;
  if (accuracy.smallest_eigenvalue > 0 && accuracy.norm > 0) {
    definite_error = std::max(definite_fraction * accuracy.smallest_eigenvalue, tightest_tolerance * accuracy.norm);
    accuracy.tolerance = std::min(settings.tolerance, definite_error / accuracy.norm);
  }

  // No bound on the whole error keeps such a matrix definite. But a kernel that grows with the distance is small where points crowd, so
  // errors that are small beside each entry do.
  const bool is_past_rounding = definite_error < infinity && definite_error > definite_fraction * accuracy.smallest_eigenvalue;
  const Real column_error = is_past_rounding && needs_tail(kernel, rows) ? 1e-12 : infinity;

  const Shell rough = find_edge_of_support(kernel, rows, cols, accuracy.norm);
  constexpr int attempts = 4, attempts_to_share = 2;
  constexpr Real margin = 0.7; // for the noise of the measurement
  const auto excess_of = [&](const MeasuredError &error) {
    return std::max(error.relative / settings.tolerance, error.absolute / definite_error);
  };
  const auto finish = [&](Compressed &matrix, const CompressionSettings &used) {
    matrix.accuracy = accuracy;
    matrix.abridge_kernel();
    choose_storage(matrix, used);
    const MeasuredError error = measure(
        matrix, accuracy.attempts++, [&](const MeasuredError &quick) { return excess_of(quick) > 0.8 * margin && excess_of(quick) < 10; });
    report(matrix.is_stored() ? "blocks stored" : "blocks on the fly", ", measured error ", error.relative);
    accuracy.measured_error = error.relative, accuracy.absolute_error = error.absolute;
    matrix.accuracy = accuracy;
    return error;
  };

  // A user's eta is about the cells' own skeletons.
  const bool tries_sharing = may_share(kernel.traits, problem.format) && given.eta == 0 && rough.is_empty() && column_error == infinity;
  Real allowed_error = accuracy.tolerance * accuracy.norm, previous_excess = infinity;
  for (int attempt = 0; tries_sharing && attempt < attempts_to_share; ++attempt) {
    CompressionSettings used = settings;
    std::unique_ptr<Compressed> matrix = compress_sharing(problem, trees, used, given.leaf_size == 0, allowed_error);
    if (!matrix) break;
    const Real excess = excess_of(finish(*matrix, used));
    if (excess <= margin) return matrix;
    if (excess > 100) break;
    allowed_error *= std::clamp(0.3 / excess, 0.01, 0.5);
  }

  // Near blocks that are never formed cost less than the bases of smaller leaves, if those are seen from many cells.
  constexpr Index larger_leaves = 160, many_points = 64 * larger_leaves;
  CompressionSettings used = settings;
  if (given.leaf_size == 0 && kernel.traits.multiplies && !must_store(kernel, settings) && rows.point_count() >= many_points)
    used.leaf_size = larger_leaves;
  const Trees used_trees = with_leaves(trees, problem, settings.leaf_size, used.leaf_size);
  allowed_error = accuracy.tolerance * accuracy.norm;
  for (int attempt = 0;; ++attempt) {
    std::unique_ptr<Compressed> matrix = compress_once(problem, used_trees, used, rough, allowed_error, column_error, attempt);
    const MeasuredError error = finish(*matrix, used);
    const Real excess = excess_of(error);
    if (excess <= margin) return matrix;

    const bool at_rounding = error.relative < tightest_tolerance && excess > previous_excess / 2;
    if (attempt + 1 == attempts || at_rounding) {
      require(error.relative <= settings.tolerance, Fault::inaccurate, "The compression reached a relative error of ", error.relative,
              ", not the tolerance ", settings.tolerance, ". ",
              error.relative < 1e-13
                  ? "Rounding allows no less: loosen -mat_h2_tolerance"
                  : "The kernel is not smooth between distant points, or does not repeat its values: loosen -mat_h2_tolerance, "
                    "or widen the near field with a smaller -mat_h2_eta or MatH2SetRadii()");
      return matrix;
    }
    allowed_error *= std::clamp(0.4 / excess, attempt == 0 ? 0.1 : 1e-4, 0.5);
    previous_excess = excess;
  }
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
                             .allowed_error = part_for_side * matrix->accuracy.tolerance * matrix->accuracy.norm,
                             .relative_error = matrix->settings.tolerance,
                             .column_error = infinity,
                             .effort = 1};
  return build_bases(request, matrix->symmetry(), trees.rows, trees.cols);
}

} // namespace h2
