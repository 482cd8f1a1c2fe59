#include "mat/storage/contents.hpp"

namespace h2 {

namespace {

void read_side_points(Reader &in, const PointFormat &format, SideContents &side)
{
  const Range positions = side.partition.value().positions();
  const Index stride = format.stride(), dim = format.dim, count = side.part.point_count;
  side.part.points = side.in_user = Points(stride);
  side.part.points.reserve(positions.size);
  side.in_user.ids.assign(side.user_range.size, none);
  side.in_user.records.resize(side.user_range.size * stride);
  std::vector<Real> record(stride);
  for (Index position = 0; position < count; ++position) {
    const Index id = in.get_between(0, count - 1, "a point's number");
    in.get(record.data(), format.has_directions ? dim + format.data_width : dim);
    if (format.data_width > 0 && !format.has_directions) record[dim] = static_cast<Real>(position);
    if (format.has_radius) record.back() = in.get<Real>();
    in.expect(std::ranges::all_of(record, [](Real x) { return std::abs(x) <= 1e150; }) && (!format.has_radius || record.back() >= 0),
              "point ", id, " is out of range");
    if (positions.contains(position)) side.part.points.append({record.data(), &id, 1, stride});
    if (!side.user_range.contains(id)) continue;
    const Index i = id - side.user_range.first;
    in.expect(std::exchange(side.in_user.ids[i], id) == none, "point ", id, " comes twice");
    std::ranges::copy(record, side.in_user.records.begin() + i * stride);
  }
}

// Returns which cells have bases.
std::vector<bool> read_cells(const Comm &comm, Reader &in, Index point_count, Cut leaves, TreePart &part)
{
  constexpr Index highest_band = Index{1} << 60;
  TreeReader tree(comm, point_count, leaves);
  std::vector<bool> has_basis;
  while (!tree.is_complete()) {
    has_basis.push_back(!leaves.is_below(tree.next()));
    const Index band = in.get_between(tree.next().parent_band + 1, highest_band, "a cell's band");
    tree.add(band, in.get_between(none, tree.next().positions.size, "the size of a cell's left child"));
  }
  part = std::move(tree.part);
  return has_basis;
}

void read_pairs(Reader &in, const std::vector<bool> &has_basis, Contents &contents)
{
  const Index last = contents.cols.part.cell_count - 1;
  for (Index t = 0; t < length(has_basis); ++t) {
    const Index count = has_basis[t] ? in.get_between(0, last + 1, "the number of a cell's pairs") : 0;
    Pairs pairs;
    while (length(pairs) < count) {
      const Index s = in.get_between(pairs.empty() ? 0 : pairs.back().cell + 1, last, "a cell in a pair");
      pairs.push_back({s, static_cast<Link>(in.get_between<std::int32_t>(0, static_cast<Index>(Link::split), "the kind of a pair"))});
    }
    if (count > 0 && contents.rows.find(t) != nullptr) contents.pairs[t] = std::move(pairs);
  }
}

void read_shared_skeletons(Reader &in, Index dim, std::vector<SharedSkeleton> &skeletons)
{
  constexpr Index highest_band = 64 * most_shared_dimensions;
  skeletons.resize(in.get_between(1, highest_band, "the number of shared skeletons"));
  for (Index least = 0; SharedSkeleton & skeleton : skeletons) {
    skeleton.band = in.get_between(least, highest_band, "a shared skeleton's band");
    least = skeleton.band + 1;
    const Index rank = in.get_between(0, 1 << 15, "a shared skeleton's rank");
    in.expect_room(rank * (rank + 1), sizeof(Scalar), "entries of a shared skeleton");
    skeleton.block_error = in.get<Real>();
    for (Points *points : {&skeleton.points, &skeleton.proxies}) {
      *points = Points(dim);
      points->ids.assign(rank, none), points->records.resize(rank * dim);
      in.get(points->records.data(), rank * dim);
    }
    for (Matrix *factor : {&skeleton.lower, &skeleton.upper}) {
      *factor = Matrix::zeros(rank, rank);
      for (Index j = 0; j < rank; ++j) in.get(&(*factor)(j, j), rank - j), in.expect((*factor)(j, j) != Scalar(0), "a pivot is 0");
    }
  }
}

void read_blocks(Reader &in, bool mirrored, Contents &contents)
{
  constexpr Index largest_side = std::numeric_limits<std::int32_t>::max();
  const auto count = in.get<Index>();
  in.expect_room(count, 32, "blocks");
  for (Index block = 0; block < count; ++block) {
    const Index t = in.get_between(0, contents.rows.part.cell_count - 1, "a block's row");
    const Index s = in.get_between(0, contents.cols.part.cell_count - 1, "a block's column");
    const Index m = in.get_between(1, largest_side, "a block's height"), n = in.get_between(1, largest_side, "a block's width");
    in.expect_room(m * n, sizeof(Scalar), "entries of a block");
    if (contents.rows.owned().contains(t) || (mirrored && contents.rows.owned().contains(s)))
      in.get(contents.blocks[{t, s}].reshape(m, n).data, m * n);
    else in.skip(m * n * Index{sizeof(Scalar)});
  }
}

} // namespace

TreeReader::TreeReader(const Comm &comm, Index point_count, Cut leaves)
    : part{point_count, 0, chunks_for(comm, point_count, leaves)}, comm_(comm), open_{{Cell{{0, point_count}}, none}}
{
}

void TreeReader::add(Index band, Index left_size)
{
  auto [cell, parent_at] = std::move(open_.back());
  open_.pop_back();
  const Index id = part.cell_count++;
  if (parent_at != none) part.cells[parent_at].second.right = id;
  cell.band = band;
  cell.right = left_size == none ? none : id; // until the right child comes
  if (part.chunks.holds(cell)) owns_chunk_ = owner_of_chunk(comm_, part.point_count, cell.positions) == comm_.mpi_rank();
  const bool is_kept = owns_chunk_ || !part.chunks.is_below(cell);
  if (!cell.is_tip()) {
    const Range all = cell.positions;
    open_.push_back({Cell{{all.first + left_size, all.size - left_size}}, is_kept ? length(part.cells) : none});
    open_.back().cell.descend_from(id, cell);
    open_.push_back({Cell{{all.first, left_size}}, none});
    open_.back().cell.descend_from(id, cell);
  }
  if (is_kept) part.cells.emplace_back(id, std::move(cell));
}

const Cell *SideContents::find(Index id) const
{
  const auto place = std::ranges::lower_bound(part.cells, id, {}, &std::pair<Index, Cell>::first);
  return place != part.cells.end() && place->first == id ? &place->second : nullptr;
}

void read_points(const Comm &comm, Reader &in, const Header &header, Contents &contents)
{
  SideContents &rows = contents.rows, &cols = contents.cols;
  for (SideContents *side : {&rows, &cols}) side->bases = PerCell<Basis>(side->partition.emplace(partition_of(comm, side->part)));
  read_side_points(in, contents.format, rows);
  if (header.one_tree) return void(cols.in_user = rows.in_user);
  read_side_points(in, contents.format, cols);
  const Points &targets = rows.part.points, &sources = cols.part.points;
  for (Index i = 0; header.one_set && i < targets.size(); ++i)
    in.expect(targets.ids[i] == sources.ids[i] && std::equal(targets[i], targets[i] + header.dim, sources[i]),
              "its targets and sources are not one set");
}

std::pair<Index, Index> read_basis(Reader &in, Index cell, SideContents &side)
{
  const Index size = in.get_between<std::int32_t>(0, side.part.point_count, "the size of a basis");
  const Index rank = in.get_between<std::int32_t>(0, size, "the rank of a basis");
  in.expect_room((size - rank) * rank, sizeof(Scalar), "entries of a basis");
  if (!side.owned().contains(cell)) {
    in.skip(4 * size + (size - rank) * rank * Index{sizeof(Scalar)});
    return {size, rank};
  }
  Basis &basis = side.bases[cell];
  std::vector<bool> seen(size);
  for (Index i = 0; i < size; ++i) {
    basis.order.push_back(static_cast<int>(in.get_between<std::int32_t>(0, size - 1, "a point in a basis")));
    in.expect(!seen[basis.order.back()], "a basis has a point twice");
    seen[basis.order.back()] = true;
  }
  in.get(basis.weights.reshape(size - rank, rank).data, (size - rank) * rank);
  return {size, rank};
}

void read_version_2(const Comm &comm, Reader &in, const Header &header, Contents &contents)
{
  const Cut leaves = header.depths.leaves;
  const Index repeats = std::max<Index>(1, header.gradient_rows);
  const std::vector<bool> of_rows = read_cells(comm, in, header.rows.count, {repeats * leaves.size, leaves.band}, contents.rows.part);
  contents.rows.part.repeats = repeats;
  const std::vector<bool> of_cols = header.one_set ? of_rows : read_cells(comm, in, header.cols.count, leaves, contents.cols.part);
  if (header.one_set) contents.cols.part = contents.rows.part;
  read_points(comm, in, header, contents);
  read_pairs(in, of_rows, contents);
  if (header.shares_skeletons) {
    in.expect(!header.has_blocks() && header.dim <= most_shared_dimensions, "it has skeletons that its cells cannot share");
    return read_shared_skeletons(in, header.dim, contents.skeletons);
  }
  for (Index t = 0; t < length(of_rows); ++t)
    if (of_rows[t]) read_basis(in, t, contents.rows);
  for (Index s = 0; s < length(of_cols) && !header.is_mirrored(); ++s)
    if (of_cols[s]) read_basis(in, s, contents.cols);
  if (header.has_blocks()) read_blocks(in, header.is_mirrored(), contents);
}

} // namespace h2
