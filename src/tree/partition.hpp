// Which process owns which cell.
//
// The *chunks*, a cut with a few dozen cells for each process, are dealt out in order. A cell below them goes with its
// ancestor and one above with its first descendant, so each process owns a range of cells and a range of points.
#pragma once

#include "sys/exchange.hpp"
#include "tree/cell.hpp"

#include <unordered_map>

namespace h2 {

// For a tree of `count` points. It lies at or above `leaves`.
inline Cut chunks_for(const Comm &comm, Index count, Cut leaves)
{
  constexpr Index per_process = 32; // at least; enough to balance the points and to occupy threads, and few enough to replicate
  return {std::max(leaves.size, count / (per_process * comm.size())), leaves.band};
}

inline int owner_of_chunk(const Comm &comm, Index count, Range positions)
{
  return static_cast<int>((2 * positions.first + positions.size) * comm.size() / (2 * count + 1));
}

struct Partition {
  Comm comm;
  std::vector<Index> first_cell, first_position; // of each process, and their numbers

  Range owned() const { return share(first_cell); }
  Range positions() const { return share(first_position); }
  int owner(Index cell) const { return owner_in(first_cell, cell); }
  Range share(const std::vector<Index> &firsts) const
  {
    return {firsts[comm.mpi_rank()], firsts[comm.mpi_rank() + 1] - firsts[comm.mpi_rank()]};
  }

  // Runs answer(cell, Packer &) on each cell's owner, and then receive(cell, Unpacker &) here. Collective.
  template <class Answer, class Receive>
  void ask(std::vector<Index> cells, Answer &&answer, Receive &&receive) const
  {
    std::sort(cells.begin(), cells.end());
    cells.erase(std::unique(cells.begin(), cells.end()), cells.end());
    if (comm.all(cells.empty())) return;
    comm.ask(
        cells, [&](Index cell) { return owner(cell); }, answer, receive);
  }
};

// A value for each owned cell, and copies of the values of some other cells, the ghosts.
template <class T>
class PerCell {
public:
  PerCell() = default;
  explicit PerCell(const Partition &partition) : owned_(partition.owned()), own_(owned_.size) {}

  bool has(Index cell) const { return owned_.contains(cell) || ghosts_.contains(cell); }
  const T &operator[](Index cell) const { return owned_.contains(cell) ? own_[cell - owned_.first] : ghosts_.at(cell); }
  T &operator[](Index cell) { return owned_.contains(cell) ? own_[cell - owned_.first] : ghosts_[cell]; }
  void drop_ghosts() { ghosts_.clear(); }

  // Copies the wanted cells that are not here yet from their owners. Collective.
  void fetch(const Partition &partition, std::vector<Index> wanted)
  {
    std::erase_if(wanted, [&](Index cell) { return has(cell); });
    partition.ask(
        std::move(wanted), [&](Index cell, Packer &out) { out(own_[cell - owned_.first]); },
        [&](Index cell, Unpacker &in) { in(ghosts_[cell]); });
  }

private:
  Range owned_;
  std::vector<T> own_;
  std::unordered_map<Index, T> ghosts_;
};

// Gives the wanted cells that have no range here the columns from `end` on, which it advances, and appends what those mirror.
// Collective.
inline void mirror_ranges(const Partition &partition, std::vector<Index> wanted, PerCell<Range> &ranges, Index &end,
                          std::vector<Mirror> &mirrors)
{
  std::erase_if(wanted, [&](Index cell) { return ranges.has(cell); });
  partition.ask(
      std::move(wanted), [&](Index cell, Packer &out) { out(ranges[cell]); },
      [&](Index cell, Unpacker &in) {
        const auto original = in.take<Range>();
        ranges[cell] = {end, original.size};
        mirrors.push_back({ranges[cell], partition.owner(cell), original.first});
        end += original.size;
      });
}

} // namespace h2
