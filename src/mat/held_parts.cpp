#include "mat/held_parts.hpp"

namespace h2 {

const Basis *HeldParts::basis(int which, Index cell) const
{
  if (side(which).tree().owns(cell)) return &side(which).basis(cell);
  const auto found = bases_[which].find(cell);
  return found != bases_[which].end() ? &found->second : nullptr;
}

const Pairs *HeldParts::pairs(Index row) const
{
  if (side(0).tree().owns(row)) return &matrix_.pairs()[row];
  const auto found = pairs_.find(row);
  return found != pairs_.end() ? &found->second : nullptr;
}

std::optional<ConstView> HeldParts::block(Index t, Index s) const
{
  if (const Compressed::Block *own = matrix_.find_block(t, s)) return own->repeats ? std::nullopt : std::optional(own->view());
  const auto found = blocks_.find({t, s});
  return found != blocks_.end() ? std::optional<ConstView>(found->second) : std::nullopt;
}

CellsOfSides HeldParts::borrow(CellsOfSides cells, Real reserve)
{
  for (int which = 0; which < 2; ++which) std::erase_if(cells[which], [&](Index cell) { return !cells_[which].insert(cell).second; });
  if (matrix_.comm().all(cells[0].empty() && cells[1].empty())) return cells;
  for (int which = 0; which < 2; ++which) {
    const ClusterTree &tree = side(which).tree();
    std::vector<Index> remote;
    std::ranges::copy_if(cells[which], std::back_inserter(remote), [&](Index cell) { return !tree.owns(cell); });
    const auto answer = [&](Index cell, Packer &out) { which == 0 ? out(*basis(0, cell), *pairs(cell)) : out(*basis(1, cell)); };
    tree.partition().ask(remote, answer, [&](Index cell, Unpacker &in) {
      in(bases_[which][cell]);
      if (which == 0) in(pairs_[cell]);
    });
  }
  fetch_blocks(reserve);
  return cells;
}

void HeldParts::fetch_blocks(Real reserve)
{
  const ClusterTree &rows = side(0).tree();
  const Index count = side(1).tree().partition().first_cell.back();
  const auto extent = [&](int which, Index cell, bool by_skeleton) {
    return static_cast<Real>(by_skeleton ? basis(which, cell)->rank() : basis(which, cell)->size());
  };
  std::map<Index, Real> missing; // the bytes of block t count + s, as its holder has it
  for (const Index t : cells_[0])
    for (const Pair &pair : *pairs(t)) {
      if (!pair.is_block()) continue;
      const auto [row, col] = matrix_.holds(t, pair.cell) ? std::pair(t, pair.cell) : std::pair(pair.cell, t);
      if (rows.owns(row) || !cells_[1].contains(pair.cell) || blocks_.contains({row, col})) continue;
      missing[row * count + col] = extent(0, t, pair.has_row_skeleton()) * extent(1, pair.cell, pair.has_col_skeleton()) * sizeof(Scalar);
    }
  const auto owner = [&](Index key) { return rows.partition().owner(key / count); };
  const auto answer = [&](Index key, Packer &out) { out(Matrix(matrix_.find_block(key / count, key % count)->view())); };
  const auto receive = [&](Index key, Unpacker &in) { in(blocks_[{key / count, key % count}]); };
  constexpr Real at_once = 1 << 22; // bytes, since messages are copied on their way
  while (!matrix_.comm().all(missing.empty())) {
    std::vector<Index> batch;
    for (Real bytes = 0; !missing.empty() && bytes < at_once; missing.erase(missing.begin())) {
      bytes += missing.begin()->second;
      if (ledger::room() - bytes >= reserve) batch.push_back(missing.begin()->first);
    }
    matrix_.comm().ask(batch, owner, answer, receive);
  }
}

void HeldParts::give_back(const CellsOfSides &cells)
{
  for (int which = 0; which < 2; ++which)
    for (const Index cell : cells[which]) {
      cells_[which].erase(cell);
      bases_[which].erase(cell);
      if (which == 0) pairs_.erase(cell);
    }
  const auto is_borrowed = [&](Index t, Index s) { return cells_[0].contains(t) && cells_[1].contains(s); };
  std::erase_if(blocks_, [&](const auto &entry) {
    const auto [t, s] = entry.first;
    return !is_borrowed(t, s) && (matrix_.symmetry() == Symmetry::none || !is_borrowed(s, t));
  });
}

} // namespace h2
