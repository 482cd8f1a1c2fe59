#include "mat/held_entries.hpp"

#include "core/scratch.hpp"

namespace h2 {

namespace {

struct Asked {
  Index position, place; // in tree order, and in the result
};

// Those of some points that lie in a cell.
struct Portion {
  Index cell;
  std::span<const Asked> points;
};

std::vector<Asked> in_tree_order(PointsView points, Index dim)
{
  std::vector<Asked> asked(points.size);
  for (Index i = 0; i < points.size; ++i) asked[i] = {static_cast<Index>(points[i][dim]), i};
  std::ranges::sort(asked, {}, &Asked::position);
  return asked;
}

std::array<Portion, 2> halves_of(const ClusterTree &tree, const Portion &whole)
{
  const Index right = tree.cell(whole.cell).right;
  const auto left = std::ranges::lower_bound(whole.points, tree.cell(right).positions.first, {}, &Asked::position) - whole.points.begin();
  return {{{whole.cell + 1, whole.points.first(left)}, {right, whole.points.subspan(left)}}};
}

Error out_of_reach()
{
  return {Fault::unsupported, "The entries of a loaded MATH2 lie with other processes, and reading entries is not collective. Use "
                              "MatConvert() to MATDENSE, or products"};
}

} // namespace

// One call of fill(): the matrix's own descent through its pairs.
class HeldEntries::Evaluation {
public:
  Evaluation(const HeldEntries &held, View out) : held_(held), matrix_(held.matrix_), out_(out) {}

  void descend(const Portion &t, const Portion &s)
  {
    if (t.points.empty() || s.points.empty()) return;
    const Pair *pair = find_pair(held_.pairs(t.cell), s.cell);
    if (pair == nullptr) return;
    if (pair->is_block()) return evaluate(t, s, *pair);
    const ClusterTree &rows = matrix_.rows().tree(), &cols = matrix_.cols().tree();
    const Cell &row = rows.cell(t.cell), &col = cols.cell(s.cell);
    const Cut last = matrix_.depths().blocks();
    for (const Portion &a : gives_way(last, row, col) ? halves_of(rows, t) : std::array{t, Portion()})
      for (const Portion &b : gives_way(last, col, row) ? halves_of(cols, s) : std::array{s, Portion()}) descend(a, b);
  }

private:
  // The vectors p of some points, as rows. If all are unit vectors, only the place of each one's 1 is kept.
  struct Expansion {
    std::vector<Index> units;
    Matrix dense;

    // Y = X p^T, or X p^H.
    void apply(ConstView X, bool conjugated, View Y) const
    {
      if (units.empty()) h2::multiply(X, dense, conjugated ? Op::adjoint : Op::transpose, Y);
      for (Index j = 0; j < length(units); ++j) copy(X.columns(units[j], 1), Y.columns(j, 1));
    }

    void write_to(View zeros) const
    {
      if (units.empty()) copy(dense, zeros.columns(0, dense.cols()));
      for (Index i = 0; i < length(units); ++i) zeros(i, units[i]) = 1;
    }
  };

  Expansion in_active_points(int side, const Portion &part)
  {
    const ClusterTree &tree = held_.side(side).tree();
    Expansion result;
    if (!matrix_.depths().leaves.is_above(tree.cell(part.cell))) {
      for (const Asked &point : part.points) result.units.push_back(point.position - tree.cell(part.cell).positions.first);
      return result;
    }
    const std::array<Portion, 2> halves = halves_of(tree, part);
    const Index size = held_.basis(side, part.cell).size();
    const auto is_dense = [&](const Portion &half) { return !half.points.empty() && expand(side, half, true).units.empty(); };
    const bool dense = is_dense(halves[0]) || is_dense(halves[1]);
    if (dense) result.dense = Matrix::zeros(length(part.points), size);
    for (const Portion &half : halves) {
      if (half.points.empty()) continue;
      const Expansion &below = expand(side, half, true);
      const Index row = half.points.data() - part.points.data();
      const Index col = half.cell == part.cell + 1 ? 0 : size - held_.basis(side, half.cell).rank();
      if (dense) below.write_to(result.dense.view().block(row, col, length(half.points), size - col));
      else
        for (const Index unit : below.units) result.units.push_back(col + unit);
    }
    return result;
  }

  Expansion in_skeleton(int side, const Portion &part)
  {
    const Expansion &active = expand(side, part, false);
    const Basis &basis = held_.basis(side, part.cell);
    const Index count = length(part.points), rank = basis.rank();
    std::vector<Index> places(basis.size());
    for (Index i = 0; i < basis.size(); ++i) places[basis.order[i]] = i;
    Expansion result;
    if (active.units.empty()) basis.gather(active.dense, false, result.dense.reshape(count, rank));
    else if (std::ranges::all_of(active.units, [&](Index unit) { return places[unit] < rank; }))
      for (const Index unit : active.units) result.units.push_back(places[unit]);
    else {
      result.dense = Matrix::zeros(count, rank);
      for (Index i = 0; i < count; ++i)
        if (const Index place = places[active.units[i]]; place < rank) result.dense(i, place) = 1;
        else copy(basis.weights.view().block(place - rank, 0, 1, rank), result.dense.view().block(i, 0, 1, rank));
    }
    return result;
  }

  const Expansion &expand(int side, const Portion &part, bool by_skeleton)
  {
    const Index key = 4 * part.cell + 2 * Index{side} + (by_skeleton ? 1 : 0);
    if (const auto known = expansions_.find(key); known != expansions_.end()) return known->second;
    Expansion result = by_skeleton ? in_skeleton(side, part) : in_active_points(side, part);
    return expansions_[key] = std::move(result);
  }

  void evaluate(const Portion &t, const Portion &s, const Pair &pair)
  {
    const bool hermitian = matrix_.symmetry() == Symmetry::hermitian;
    const Expansion &left = expand(0, t, pair.has_row_skeleton()), &right = expand(1, s, pair.has_col_skeleton());
    const std::optional<ConstView> own = held_.find_block(t.cell, s.cell);
    const std::optional<ConstView> held = own || matrix_.symmetry() == Symmetry::none ? own : held_.find_block(s.cell, t.cell);
    if (!held) throw out_of_reach();
    const Matrix mirrored = own ? Matrix() : copy_of(*held, hermitian ? Op::adjoint : Op::transpose);
    const ConstView B = own ? *own : mirrored;
    const Index m = length(t.points), n = length(s.points);
    const Scratch half(B.rows, n), flipped(n, B.rows), whole(n, m);
    right.apply(B, hermitian, half);
    copy(half, flipped, Op::transpose);
    left.apply(flipped, false, whole);
    for (Index j = 0; j < n; ++j)
      for (Index i = 0; i < m; ++i) out_(t.points[i].place, s.points[j].place) = whole(j, i);
  }

  const HeldEntries &held_;
  const Compressed &matrix_;
  View out_;
  std::unordered_map<Index, Expansion> expansions_;
};

HeldEntries::HeldEntries(const Compressed &matrix)
    : Kernel({.distributed = true, .belongs_to_points = true, .exact = false}), matrix_(matrix)
{
  HeldEntries::acquire(matrix.rows().tree().points(), matrix.cols().tree().points());
}

const Basis &HeldEntries::basis(int which, Index cell) const
{
  if (side(which).tree().owns(cell)) return side(which).basis(cell);
  if (!borrowed_.bases[which].contains(cell)) throw out_of_reach();
  return borrowed_.bases[which][cell];
}

const Pairs &HeldEntries::pairs(Index cell) const
{
  if (side(0).tree().owns(cell)) return matrix_.pairs()[cell];
  if (!borrowed_.pairs.contains(cell)) throw out_of_reach();
  return borrowed_.pairs[cell];
}

std::optional<ConstView> HeldEntries::find_block(Index t, Index s) const
{
  if (const Compressed::Block *own = matrix_.find_block(t, s)) return own->view();
  const auto found = borrowed_.blocks.find({t, s});
  return found != borrowed_.blocks.end() ? std::optional<ConstView>(found->second) : std::nullopt;
}

void HeldEntries::fill(PointsView rows, PointsView cols, View block) const
{
  if (matrix_.comm().size() > 1 && (borrowed_.cells[0].empty() || borrowed_.cells[1].empty()) && block.count() > 0) throw out_of_reach();
  const Index dim = matrix_.rows().tree().format().dim;
  const std::vector<Asked> asked_rows = in_tree_order(rows, dim), asked_cols = in_tree_order(cols, dim);
  for (int which = 0; which < 2 && matrix_.comm().size() > 1; ++which) { // every cell on the way down must be known
    std::vector<Portion> open{{0, which == 0 ? asked_rows : asked_cols}};
    for (Index i = 0; i < length(open); ++i) {
      if (open[i].points.empty()) continue;
      if (!borrowed_.cells[which].contains(open[i].cell)) throw out_of_reach();
      if (matrix_.depths().leaves.is_above(side(which).tree().cell(open[i].cell)))
        std::ranges::copy(halves_of(side(which).tree(), open[i]), std::back_inserter(open));
    }
  }
  set_zero(block); // for the pairs that were dropped
  Evaluation(*this, block).descend({0, asked_rows}, {0, asked_cols});
}

// Runs when the present loan ends, if there is one.
void HeldEntries::on_return(std::function<void()> forget) const
{
  if (!borrowed_.loans.empty()) borrowed_.loans.back().push_back(std::move(forget));
}

void HeldEntries::end_loan() const
{
  for (const auto &forget : borrowed_.loans.back()) forget();
  borrowed_.loans.pop_back();
}

// All the cells that hold any of the points.
void HeldEntries::acquire_cells(int which, PointsView points) const
{
  const ClusterTree &tree = side(which).tree();
  const std::vector<Asked> asked = in_tree_order(points, tree.format().dim);
  std::vector<Portion> open{{0, asked}};
  std::vector<Index> remote;
  tree.explore(open, [&](const Portion &part, std::vector<Index> &missing) {
    const Index cell = part.cell;
    if (part.points.empty()) return;
    if (borrowed_.cells[which].insert(cell).second) {
      if (!tree.owns(cell)) remote.push_back(cell);
      on_return([this, which, cell] {
        borrowed_.cells[which].erase(cell);
        borrowed_.bases[which].erase(cell);
        if (which == 0) borrowed_.pairs.erase(cell);
      });
    }
    if (matrix_.depths().leaves.is_above(tree.cell(cell)) && tree.can_open(cell, missing))
      std::ranges::copy(halves_of(tree, part), std::back_inserter(open));
  });
  const auto answer = [&](Index cell, Packer &out) { which == 0 ? out(basis(0, cell), pairs(cell)) : out(basis(1, cell)); };
  tree.partition().ask(remote, answer, [&](Index cell, Unpacker &in) {
    in(borrowed_.bases[which][cell]);
    if (which == 0) in(borrowed_.pairs[cell]);
  });
}

void HeldEntries::acquire_blocks() const
{
  const bool mirrored = matrix_.symmetry() != Symmetry::none;
  const Index cells = side(1).tree().partition().first_cell.back();
  std::set<Index> missing; // t cells + s, as its holder has the block
  for (const Index t : borrowed_.cells[0])
    for (const Pair &pair : pairs(t)) {
      if (!pair.is_block() || !borrowed_.cells[1].contains(pair.cell)) continue;
      const auto [row, col] = !mirrored || matrix_.holds(t, pair.cell) ? Key(t, pair.cell) : Key(pair.cell, t);
      if (!find_block(row, col)) missing.insert(row * cells + col);
    }
  const auto owner = [&](Index key) { return side(0).tree().partition().owner(key / cells); };
  const auto answer = [&](Index key, Packer &out) { out(Matrix(matrix_.find_block(key / cells, key % cells)->view())); };
  const auto receive = [&](Index key, Unpacker &in) {
    in(borrowed_.blocks[{key / cells, key % cells}]);
    on_return([this, key, cells] { borrowed_.blocks.erase({key / cells, key % cells}); });
  };
  constexpr Index at_once = 256; // messages are copied on their way
  while (!matrix_.comm().all(missing.empty())) {
    std::vector<Index> batch;
    while (!missing.empty() && length(batch) < at_once) batch.push_back(missing.extract(missing.begin()).value());
    matrix_.comm().ask(batch, owner, answer, receive);
  }
}

void HeldEntries::acquire(PointsView rows, PointsView cols) const
{
  if (matrix_.comm().size() == 1) return;
  acquire_cells(0, rows);
  acquire_cells(1, cols);
  acquire_blocks();
}

} // namespace h2
