#include "mat/compress/entry_table.hpp"

#include "core/scratch.hpp"
#include "mat/compress/exact_rows.hpp"

namespace h2 {

namespace {

constexpr Index tile = 128; // about the side of a large matrix's blocks

Real entry_count(const ClusterTree &rows, const ClusterTree &cols)
{
  return static_cast<Real>(rows.point_count()) * static_cast<Real>(cols.point_count());
}

// In tree order, by the points' numbers. Empty unless those count from 0, each once.
std::vector<Index> positions_of(const Points &points)
{
  std::vector<Index> positions(points.size(), none);
  for (Index i = 0; i < points.size(); ++i) {
    const Index id = points.ids[i];
    if (id < 0 || id >= points.size() || positions[id] != none) return {};
    positions[id] = i;
  }
  return positions;
}

class EntryTable : public Kernel {
public:
  EntryTable(const Kernel &kernel, std::vector<Index> row_positions, std::vector<Index> col_positions, Matrix entries)
      : Kernel(kernel.traits), kernel_(kernel), row_positions_(std::move(row_positions)), col_positions_(std::move(col_positions)),
        entries_(std::move(entries))
  {
  }

  std::string name() const override { return kernel_.name(); }
  Real reach(Real magnitude) const override { return kernel_.reach(magnitude); }

  void fill(PointsView rows, PointsView cols, View block) const override
  {
    for (Index j = 0; j < cols.size; ++j) {
      const Scalar *column = entries_.view().column(col_positions_[cols.ids[j]]);
      for (Index i = 0; i < rows.size; ++i) block(i, j) = column[row_positions_[rows.ids[i]]];
    }
  }

private:
  const Kernel &kernel_;
  std::vector<Index> row_positions_, col_positions_;
  Matrix entries_;
};

// The rows and the columns of a table, on every process.
struct Frame {
  Points targets, sources;
  std::vector<Index> row_positions = positions_of(targets), col_positions = positions_of(sources);
};

// Nothing for a kernel that is quick or has no one table, or if there is no room. Collective.
std::optional<Frame> frame_for(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols)
{
  constexpr Real part_of_room = 0.25;
  if (!has_dear_entries(kernel) || kernel.traits.is_stationary() || kernel.traits.distributed) return {};
  if (!rows.comm().all(entry_count(rows, cols) * sizeof(Scalar) <= part_of_room * ledger::room())) return {};
  Frame frame{spread_points(rows, rows.point_count(), 0), spread_points(cols, cols.point_count(), 0)};
  return frame.row_positions.empty() || frame.col_positions.empty() ? std::nullopt : std::optional(std::move(frame));
}

// fill(entries) writes this process's share. Collective.
std::shared_ptr<const Kernel> make_table(const Kernel &kernel, const Comm &comm, const Frame &frame, const std::function<void(View)> &fill)
{
  Matrix entries;
  comm.together([&] { entries = Matrix::zeros(frame.targets.size(), frame.sources.size()); });
  fill(entries);
  comm.sum_each(std::span(entries.data(), entries.view().count()));
  return std::make_shared<EntryTable>(kernel, frame.row_positions, frame.col_positions, std::move(entries));
}

// The points in a range of positions that are not among `known`.
Points others_in(const Points &all, const std::vector<Index> &positions, Range range, PointsView known)
{
  std::vector<bool> is_known(range.size);
  for (Index i = 0; i < known.size; ++i) is_known[positions[known.ids[i]] - range.first] = true;
  Points others(all.stride);
  for (const Index position : each(range))
    if (!is_known[position - range.first]) others.append(all, position);
  return others;
}

bool has_mirror_image(const Compressed &matrix, const Compressed::Block &block)
{
  return matrix.symmetry() != Symmetry::none && block.row != block.pair.cell;
}

// A block holds the entries between two skeletons, and the kernel gives those of the cells' other points.
void complete_block(const Compressed &matrix, const Compressed::Block &block, const Frame &frame, View entries)
{
  const bool is_mirrored = has_mirror_image(matrix, block);
  const auto place = [&](PointsView rows, PointsView cols, ConstView values) {
    for (Index j = 0; j < cols.size; ++j)
      for (Index i = 0; i < rows.size; ++i) {
        const Index row = frame.row_positions[rows.ids[i]], col = frame.col_positions[cols.ids[j]];
        entries(row, col) = values(i, j);
        if (is_mirrored) entries(col, row) = matrix.symmetry() == Symmetry::hermitian ? conjugate(values(i, j)) : values(i, j);
      }
  };
  const auto ask = [&](PointsView rows, PointsView cols) {
    for (Index first = 0; first < cols.size && rows.size > 0; first += tile) {
      const PointsView strip = cols.slice({first, std::min(tile, cols.size - first)});
      const Scratch values(rows.size, strip.size);
      matrix.kernel().fill(rows, strip, values);
      place(rows, strip, values);
    }
  };
  const Range down = matrix.rows().tree().cell(block.row).positions, across = matrix.cols().tree().cell(block.pair.cell).positions;
  const PointsView rows = matrix.rows().points().slice(block.rows), cols = matrix.cols().points().slice(block.cols);
  place(rows, cols, block.view());
  ask(rows, others_in(frame.sources, frame.col_positions, across, cols));
  ask(others_in(frame.targets, frame.row_positions, down, rows), frame.sources.view().slice(across));
}

} // namespace

bool is_entry_table(const Kernel &kernel)
{
  return dynamic_cast<const EntryTable *>(&kernel) != nullptr;
}

// Each process asks for its own columns.
std::shared_ptr<const Kernel> tabulate_entries(const Problem &problem, const ClusterTree &rows, const ClusterTree &cols)
{
  // Up to about 3,500 points on a surface, or 2,500 if the matrix is mirrored, bases save fewer entries than they and the checks ask for.
  constexpr Real most_entries = 1.25e7;
  if (entry_count(rows, cols) > most_entries / (problem.symmetry == Symmetry::none ? 1 : 2)) return nullptr;
  const std::optional<Frame> frame = frame_for(*problem.kernel, rows, cols);
  if (!frame) return nullptr;
  const PointsView targets = frame->targets;
  return make_table(*problem.kernel, cols.comm(), *frame, [&](View entries) {
    for (Index first = 0; first < targets.size; first += tile) { // a strip at a time, so that an interrupt soon reaches all processes
      const auto fill_columns = [&](Range run) {
        const Scratch block(std::min(tile, targets.size - first), run.size);
        problem.kernel->fill(targets.slice({first, block.rows}), cols.points().slice(run), block);
        copy(block, entries.block(first, cols.positions().first + run.first, block.rows, block.cols));
      };
      cols.comm().together([&] { parallel_runs(cols.positions().size, tile, fill_columns); });
    }
  });
}

// Each process completes its own blocks. They cover the matrix, unless pairs were dropped.
std::shared_ptr<const Kernel> complete_entries(const Compressed &matrix, Index asked)
{
  constexpr Real dearer = 2;      // than the first, a tighter compression may be
  constexpr Real tolerable = 1.3; // times a dense matrix, for both; the table's memory is not spent on less
  const ClusterTree &rows = matrix.rows().tree(), &cols = matrix.cols().tree();
  const Kernel &kernel = matrix.kernel();
  const auto stored = static_cast<Real>(matrix.comm().sum(matrix.entry_count()));
  const Real lacking = entry_count(rows, cols) / (matrix.symmetry() == Symmetry::none ? 1 : 2) - stored;
  const auto all_asked = static_cast<Real>(matrix.comm().sum(asked));
  if (!matrix.is_stored() || (1 + dearer) * all_asked <= tolerable * entry_count(rows, cols) || dearer * all_asked < lacking)
    return nullptr;
  Index covered = 0;
  for (const Compressed::Block &block : matrix.blocks())
    covered += (has_mirror_image(matrix, block) ? 2 : 1) * rows.cell(block.row).positions.size * cols.cell(block.pair.cell).positions.size;
  if (matrix.comm().sum(covered) < rows.point_count() * cols.point_count()) return nullptr;
  const std::optional<Frame> frame = frame_for(kernel, rows, cols);
  if (!frame) return nullptr;
  return make_table(kernel, matrix.comm(), *frame, [&](View entries) {
    matrix.comm().together(
        [&] { parallel_for(length(matrix.blocks()), [&](Index i) { complete_block(matrix, matrix.blocks()[i], *frame, entries); }); });
  });
}

} // namespace h2
