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
    const std::optional<ConstView> own = held_.parts_.block(t.cell, s.cell);
    const std::optional<ConstView> held = own || matrix_.symmetry() == Symmetry::none ? own : held_.parts_.block(s.cell, t.cell);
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
    : Kernel({.distributed = true, .belongs_to_points = true, .exact = false}), matrix_(matrix), parts_(matrix)
{
  HeldEntries::acquire(matrix.rows().tree().points(), matrix.cols().tree().points());
}

const Basis &HeldEntries::basis(int which, Index cell) const
{
  if (!parts_.has(which, cell)) throw out_of_reach();
  return *parts_.basis(which, cell);
}

const Pairs &HeldEntries::pairs(Index cell) const
{
  if (!parts_.has(0, cell)) throw out_of_reach();
  return *parts_.pairs(cell);
}

void HeldEntries::fill(PointsView rows, PointsView cols, View block) const
{
  const CellsOfSides &borrowed = parts_.borrowed();
  if (matrix_.comm().size() > 1 && (borrowed[0].empty() || borrowed[1].empty()) && block.count() > 0) throw out_of_reach();
  const Index dim = matrix_.rows().tree().format().dim;
  const std::vector<Asked> asked_rows = in_tree_order(rows, dim), asked_cols = in_tree_order(cols, dim);
  for (int which = 0; which < 2 && matrix_.comm().size() > 1; ++which) { // every cell on the way down must be known
    std::vector<Portion> open{{0, which == 0 ? asked_rows : asked_cols}};
    for (Index i = 0; i < length(open); ++i) {
      if (open[i].points.empty()) continue;
      if (!borrowed[which].contains(open[i].cell)) throw out_of_reach();
      if (matrix_.depths().leaves.is_above(side(which).tree().cell(open[i].cell)))
        std::ranges::copy(halves_of(side(which).tree(), open[i]), std::back_inserter(open));
    }
  }
  set_zero(block); // for the pairs that were dropped
  Evaluation(*this, block).descend({0, asked_rows}, {0, asked_cols});
}

void HeldEntries::end_loan() const
{
  parts_.give_back(loans_.back());
  loans_.pop_back();
}

// Any of the points. Collective.
std::set<Index> HeldEntries::cells_holding(int which, PointsView points) const
{
  const ClusterTree &tree = side(which).tree();
  const std::vector<Asked> asked = in_tree_order(points, tree.format().dim);
  std::vector<Portion> open{{0, asked}};
  std::set<Index> cells;
  tree.explore(open, [&](const Portion &part, std::vector<Index> &missing) {
    if (part.points.empty()) return;
    cells.insert(part.cell);
    if (matrix_.depths().leaves.is_above(tree.cell(part.cell)) && tree.can_open(part.cell, missing))
      std::ranges::copy(halves_of(tree, part), std::back_inserter(open));
  });
  return cells;
}

void HeldEntries::acquire(PointsView rows, PointsView cols) const
{
  if (matrix_.comm().size() == 1) return;
  CellsOfSides added = parts_.borrow({cells_holding(0, rows), cells_holding(1, cols)});
  for (int which = 0; which < 2 && !loans_.empty(); ++which) loans_.back()[which].merge(added[which]);
}

} // namespace h2
