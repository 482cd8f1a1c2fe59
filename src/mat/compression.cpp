#include "mat/compression.hpp"

#include "mat/diagnostics.hpp"
#include "mat/geometry.hpp"
#include "mat/nested_bases.hpp"

namespace h2 {

namespace {

// The errors of the dropped blocks and of the two sides' bases add up in squares, to 0.65 of what is allowed at most.
constexpr Real part_for_dropping = 0.1, part_for_side = 0.45;

bool must_store(const Kernel &kernel, const CompressionSettings &settings)
{
  return settings.storage == Storage::stored || (settings.storage == Storage::automatic && !kernel.is_built_in());
}

Error over_limit(const std::string &mebibytes, bool stored, const CompressionSettings &settings)
{
  return {Fault::memory,
          text("The compressed matrix needs ", mebibytes, " MiB on one process, over the limit of ",
               std::lround(settings.memory_limit / mebibyte),
               " MiB (-mat_h2_memory_limit). Noise, high frequencies and many dimensions do not compress. Loosen -mat_h2_tolerance, ",
               stored ? "use -mat_h2_storage on_the_fly, " : "", "or use more processes")};
}

// The entries of this process's block rows at one depth, as if each column box were like the one with the row box's number.
Real estimate_entries(const Side &rows, const Side &cols, int depth, bool with_near)
{
  Real sum = 0;
  for (const Index t : each(rows.tree().partition().owned(depth))) {
    const Basis &row = rows.basis(depth, t), &col = cols.basis(depth, t);
    sum += static_cast<Real>(row.rank() * col.rank() * length(rows.pairs().far[depth][t]));
    if (with_near) sum += static_cast<Real>(row.size() * col.size() * length(rows.pairs().near[depth][t]));
  }
  return sum;
}

// Pools measurements in proportion to their rows. One vector can miss an error of low rank and a few rows can hold most
// of it, so a small matrix gets several vectors and all its rows, and any matrix a longer look if it is `in_doubt`.
template <class InDoubt>
MeasuredError measure(const Compressed &matrix, int attempt, InDoubt &&in_doubt)
{
  constexpr Index quick_rows = 64, cheap_entries = 1500000;
  const Index n = std::max<Index>(1, matrix.cols().tree().shape().count);
  Real relative = 0, absolute = 0, weight = 0;
  const auto include = [&](Index rows, Index round) {
    const MeasuredError error = measure_error(matrix, rows, 10 * attempt + round);
    const auto count = static_cast<Real>(rows);
    relative += count * error.relative * error.relative, absolute += count * error.absolute * error.absolute, weight += count;
    return MeasuredError{std::sqrt(relative / weight), std::sqrt(absolute / weight)};
  };
  const Index rows = std::max(quick_rows, cheap_entries / n), rounds = rows >= n ? 3 : 1;
  MeasuredError error{};
  for (Index round = 0; round < rounds; ++round) error = include(rows, round);
  return in_doubt(error) ? include(std::max(rows, 7 * quick_rows), rounds) : error;
}

// The lean format drops negligible blocks and lets bases serve whole rows. The plain one is that of the textbooks.
enum class Format { lean, plain };

std::unique_ptr<Compressed> compress_once(const Problem &problem, const Geometry &geometry, const CompressionSettings &settings,
                                          const Shell &rough, Real allowed_error, int attempt, Format format)
{
  const bool lean = format == Format::lean;
  const ClusterTree &rows = *geometry.rows, &cols = *geometry.cols;
  const Real entries = std::max(1.0, static_cast<Real>(rows.shape().count) * static_cast<Real>(cols.shape().count));
  constexpr Real vanishing = 1e-49; // a named kernel stops falling not far below
  const Real reach = problem.kernel->reach(lean ? part_for_dropping * allowed_error / std::sqrt(entries) : vanishing);
  const Admissibility rule{settings.eta, reach, problem.one_set, rough};
  const bool mirrored = problem.symmetry != Symmetry::none;
  auto row_side = std::make_unique<Side>(geometry.rows, Interactions(rows, cols, geometry.leaf_depth, rule));
  auto col_side = mirrored ? nullptr : std::make_unique<Side>(geometry.cols, Interactions(cols, rows, geometry.leaf_depth, rule));
  Real entries_so_far = 0;
  const auto after_depth = [&](int depth, int near_depth) {
    if (settings.progress) settings.progress(text("bases of ", box_count(depth), " boxes at depth ", depth));
    if (depth > near_depth || !must_store(*problem.kernel, settings)) return;
    // Refuses as soon as the limit is clearly past. The estimate is rough, and choose_storage() has the last word.
    entries_so_far += estimate_entries(*row_side, mirrored ? *row_side : *col_side, depth, depth == near_depth) / (mirrored ? 2 : 1);
    const Real bytes = rows.comm().max(entries_so_far) * sizeof(Scalar);
    if (bytes > 1.5 * settings.memory_limit) throw over_limit(text("more than ", std::lround(bytes / 1.5 / mebibyte)), true, settings);
  };
  const BasisRequest request{*problem.kernel,
                             lean && rough.is_empty() && attempt < 2,
                             part_for_side * allowed_error,
                             lean ? infinity : settings.tolerance,
                             Index{1} << (2 * attempt),
                             after_depth};
  const int near_depth = build_bases(request, *row_side, col_side.get());
  return std::make_unique<Compressed>(problem.kernel, problem.symmetry, std::move(row_side), std::move(col_side), near_depth);
}

} // namespace

CompressionSettings resolve(const Comm &comm, CompressionSettings settings)
{
  // Leaves of 56 to 112 points are about as large as their ranks in a plane; where ranks are larger, the leaves' bases are
  // identities, which cost nothing. At eta = 3, all boxes that do not touch are far.
  if (settings.leaf_size == 0) settings.leaf_size = 112;
  if (settings.eta == 0) settings.eta = 3;
  if (settings.memory_limit == 0) settings.memory_limit = comm.min(0.75 * machine_memory() / comm.size_on_machine());
  return settings;
}

void choose_storage(Compressed &matrix, const CompressionSettings &settings)
{
  const Kernel &kernel = matrix.kernel();
  const Real lean = matrix.comm().max(static_cast<Real>(matrix.bytes()));
  const Real full = matrix.comm().max(static_cast<Real>(matrix.bytes()) + static_cast<Real>(matrix.entry_count()) * sizeof(Scalar));
  // A vectorized kernel takes once or twice as long as a read from memory, and storing an entry as long as four reads.
  // Over the ten or so products of a solve the two are then close, and one needs a tenth of the memory.
  const bool pays = settings.storage == Storage::automatic && !kernel.can_multiply() && full <= settings.memory_limit / 2;
  const bool store = must_store(kernel, settings) || pays;
  if (const Real needed = store ? full : lean; needed > settings.memory_limit)
    throw over_limit(text(std::lround(needed / mebibyte)), store, settings);
  if (store) matrix.store_blocks();
  matrix.settings = settings;
  matrix.settings.storage = store ? Storage::stored : Storage::on_the_fly, matrix.settings.progress = nullptr;
}

std::shared_ptr<const Compressed> compress(const Comm &comm, const Problem &problem, const CompressionSettings &given)
{
  const CompressionSettings settings = resolve(comm, given);
  const Geometry geometry = build_geometry(comm, problem, settings.leaf_size, {settings.eta, infinity, problem.one_set});
  const Kernel &kernel = *problem.kernel;
  const auto report = [&](const auto &...parts) { settings.progress ? settings.progress(text(parts...)) : void(); };
  const ClusterTree &rows = *geometry.rows, &cols = *geometry.cols;
  report("tree of depth ", geometry.leaf_depth);
  kernel.acquire(rows.points(), cols.points());
  if (problem.symmetry != Symmetry::none && !kernel.is_built_in())
    check_symmetry(kernel, problem.symmetry, rows, geometry.leaf_depth, settings.tolerance);

  Accuracy accuracy{.norm = estimate_norm(kernel, rows, cols), .tolerance = settings.tolerance};
  if (settings.nugget)
    accuracy.smallest_eigenvalue = *settings.nugget > 0 ? *settings.nugget : smallest_leaf_eigenvalue(kernel, rows, geometry.leaf_depth);
  Real definite_error = infinity;
  if (accuracy.smallest_eigenvalue > 0 && accuracy.norm > 0) {
    definite_error = std::max(definite_fraction * accuracy.smallest_eigenvalue, tightest_tolerance * accuracy.norm);
    accuracy.tolerance = std::min(settings.tolerance, definite_error / accuracy.norm);
  }

  const Shell rough = find_edge_of_support(kernel, rows, cols, accuracy.norm);
  constexpr int attempts = 4;
  constexpr Real margin = 0.7; // for the noise of the measurement
  Real allowed_error = accuracy.tolerance * accuracy.norm, previous_excess = infinity;
  for (int attempt = 0;; ++attempt) {
    std::unique_ptr<Compressed> matrix = compress_once(problem, geometry, settings, rough, allowed_error, attempt, Format::lean);
    choose_storage(*matrix, settings);
    const auto excess_of = [&](const MeasuredError &error) {
      return std::max(error.relative / settings.tolerance, error.absolute / definite_error);
    };
    const MeasuredError error =
        measure(*matrix, attempt, [&](const MeasuredError &quick) { return excess_of(quick) > 0.8 * margin && excess_of(quick) < 10; });
    report(matrix->is_stored() ? "blocks stored" : "blocks on the fly", ", measured error ", error.relative);
    accuracy.measured_error = error.relative, accuracy.absolute_error = error.absolute, accuracy.attempts = attempt + 1;
    matrix->accuracy = accuracy;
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

std::shared_ptr<const Compressed> plain_form(const std::shared_ptr<const Compressed> &lean, const Problem &problem, int leaf_depth)
{
  const Geometry geometry{{lean, &lean->rows().tree()}, {lean, &lean->cols().tree()}, leaf_depth};
  CompressionSettings settings = lean->settings;
  settings.storage = Storage::on_the_fly;
  problem.kernel->acquire(geometry.rows->points(), geometry.cols->points());
  const Shell rough = find_edge_of_support(*problem.kernel, *geometry.rows, *geometry.cols, lean->accuracy.norm);
  return compress_once(problem, geometry, settings, rough, lean->accuracy.tolerance * lean->accuracy.norm, 0, Format::plain);
}

} // namespace h2
