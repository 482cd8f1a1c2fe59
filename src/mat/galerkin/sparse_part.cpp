#include "mat/galerkin/sparse_part.hpp"

namespace h2 {

namespace {

// Each entry, between positions in tree order, on the owners of its row and of its column. Collective.
std::vector<SparseEntry> send_to_owners(const ClusterTree &tree, const std::vector<SparseEntry> &sparse)
{
  const Range here = tree.user_rows();
  Matrix counting(1, tree.positions().size), positions(1, here.size);
  for (Index i = 0; i < counting.cols(); ++i) counting(0, i) = static_cast<Real>(tree.positions().first + i);
  tree.to_user(counting, positions);
  const auto own_position = [&](Index id) { return static_cast<Index>(std::real(positions(0, id - here.first))); };
  std::unordered_map<Index, Index> other_position;
  std::vector<Index> others;
  for (const SparseEntry &entry : sparse)
    if (!here.contains(entry.col) && other_position.emplace(entry.col, 0).second) others.push_back(entry.col);
  tree.comm().ask(
      others, [&](Index id) { return owner_in(tree.user_offsets(), id); }, [&](Index id, Packer &out) { out(own_position(id)); },
      [&](Index id, Unpacker &in) { in(other_position[id]); });

  Mail outgoing;
  for (const SparseEntry &entry : sparse) {
    const SparseEntry placed{own_position(entry.row), here.contains(entry.col) ? own_position(entry.col) : other_position[entry.col],
                             entry.value};
    const int of_row = owner_in(tree.partition().first_position, placed.row),
              of_col = owner_in(tree.partition().first_position, placed.col);
    Packer(outgoing[of_row]).operator()(placed);
    if (of_col != of_row) Packer(outgoing[of_col]).operator()(placed);
  }
  std::vector<SparseEntry> entries;
  for (const auto &[sender, bytes] : tree.comm().deliver(std::move(outgoing)))
    for (Unpacker in(bytes); !in.done();) entries.push_back(in.take<SparseEntry>());
  return entries;
}

} // namespace

PerCell<SparsePart> SparsePart::of_tips(const ClusterTree &tree, const std::vector<SparseEntry> &sparse, const std::vector<Real> &scaling)
{
  std::vector<SparseEntry> entries = send_to_owners(tree, sparse);
  std::ranges::sort(entries, {}, [](const SparseEntry &entry) { return std::pair(entry.row, entry.col); });
  const Range here = tree.positions();
  std::vector<Place> places;
  for (const Index position : each(here)) places.push_back({position, position, position});
  for (const SparseEntry &entry : entries)
    for (const auto &[own, other] : {std::pair(entry.row, entry.col), std::pair(entry.col, entry.row)}) {
      if (!here.contains(own)) continue;
      Place &place = places[own - here.first];
      place.first = std::min(place.first, other);
      place.last = std::max(place.last, other);
    }

  PerCell<SparsePart> parts(tree.partition());
  for (const Index tip : tree.owned_in({})) {
    const Range positions = tree.cell(tip).positions, local = tree.local_range(tip);
    SparsePart &part = parts[tip];
    part.places_.assign(places.begin() + local.first, places.begin() + local.end());
    part.on_places_ = Matrix::identity(local.size);
    if (!scaling.empty()) scale_rows(scaling.data() + local.first, part.on_places_);
    part.entries_.assign(std::ranges::lower_bound(entries, positions.first, {}, &SparseEntry::row),
                         std::ranges::lower_bound(entries, positions.end(), {}, &SparseEntry::row));
  }
  return parts;
}

void SparsePart::append(const SparsePart &next)
{
  on_places_ = block_diagonal(on_places_, next.on_places_);
  places_.insert(places_.end(), next.places_.begin(), next.places_.end());
  entries_.insert(entries_.end(), next.entries_.begin(), next.entries_.end());
}

void SparsePart::absorb(Range positions, Matrix &diagonal_block)
{
  if (diagonal_block.rows() == 0) diagonal_block = Matrix::zeros(on_places_.rows(), on_places_.rows());
  add_to(*this, diagonal_block);
  std::erase_if(entries_, [&](const SparseEntry &entry) { return positions.contains(entry.col); });
  Index kept = 0;
  for (Index j = 0; j < length(places_); ++j) {
    if (positions.contains(places_[j].first) && positions.contains(places_[j].last)) continue;
    copy(on_places_.view().columns(j, 1), on_places_.view().columns(kept, 1));
    places_[kept++] = places_[j];
  }
  places_.resize(kept);
  on_places_ = Matrix(on_places_.view().columns(0, kept));
}

void SparsePart::project(ConstView U)
{
  on_places_ = product(copy_of(U, Op::transpose), on_places_);
}

Index SparsePart::find(Index position) const
{
  const auto place = std::ranges::lower_bound(places_, position, {}, &Place::position);
  return place != places_.end() && place->position == position ? place - places_.begin() : none;
}

void SparsePart::add_to(const SparsePart &other, View block) const
{
  // Only the places that have an entry with the other box take part, since a large box may have many more.
  std::vector<std::pair<const SparseEntry *, Index>> shared; // each with its place in the other
  std::vector<Index> rows;
  for (const SparseEntry &entry : entries_) {
    const Index j = other.find(entry.col);
    if (j == none) continue;
    shared.emplace_back(&entry, j);
    if (rows.empty() || rows.back() != entry.row) rows.push_back(entry.row);
  }
  if (rows.empty()) return;
  Matrix own(block.rows, length(rows)), half = Matrix::zeros(block.cols, length(rows));
  for (Index i = 0; i < length(rows); ++i) copy(on_places_.view().columns(find(rows[i]), 1), own.view().columns(i, 1), Op::conjugate);
  for (Index i = 0; const auto &[entry, j] : shared) {
    if (rows[i] != entry->row) ++i;
    add(entry->value, other.on_places_.view().columns(j, 1), half.view().columns(i, 1));
  }
  multiply_add(1, own, half, Op::transpose, block);
}

} // namespace h2
