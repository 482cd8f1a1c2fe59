// Some of the rows, or columns, of a distributed matrix. Each process names any that it likes, in any order. All is collective.
#pragma once

#include "sys/comm.hpp"

#include <functional>

namespace h2 {

class Selection {
public:
  // Process p holds the rows from offsets[p] to offsets[p + 1].
  Selection(const Comm &comm, std::vector<Index> offsets, std::vector<Index> ids);

  const std::vector<Index> &ids() const { return ids_; }
  Index size() const { return length(ids_); }

  // For each chosen row, runs answer(its place among its holder's, Packer &) there, and receive(its place in ids(), Unpacker &) here.
  template <class Answer, class Receive>
  void fetch(Answer &&answer, Receive &&receive) const
  {
    auto place = by_holder_.begin();
    comm_.ask(
        ids_, [&](Index id) { return owner_in(offsets_, id); },
        [&](Index id, Packer &out) { answer(id - offsets_[comm_.mpi_rank()], out); }, [&](Index, Unpacker &in) { receive(*place++, in); });
  }

  // The first `width` values of each chosen row, from an array with `stride` values for each of its holder's.
  template <class T>
  std::vector<T> pick(const std::vector<T> &values, Index width = 1, Index stride = 1) const
  {
    std::vector<T> picked(size() * width);
    fetch([&](Index i, Packer &out) { std::for_each_n(values.begin() + i * stride, width, out); },
          [&](Index i, Unpacker &in) { std::for_each_n(picked.begin() + i * width, width, std::ref(in)); });
    return picked;
  }

  template <class T>
  std::optional<std::vector<T>> pick(const std::optional<std::vector<T>> &values) const
  {
    return values ? std::optional(pick(*values)) : std::nullopt;
  }

private:
  Comm comm_;
  std::vector<Index> offsets_, ids_;
  std::vector<Index> by_holder_; // the places in ids(), in the order in which answers arrive
};

// The way back: from the number of a row to its numbers among the chosen ones, which count through the processes.
class NewNumbers {
public:
  // The rows' numbers are under `count`.
  NewNumbers(const Comm &comm, Index count, const std::vector<Index> &chosen);

  bool has_repeats() const;

  // Those of each of these rows: none if it was not chosen, and several if it was repeated.
  std::map<Index, std::vector<Index>> of(std::vector<Index> ids) const;

private:
  int keeper_of(Index id) const { return static_cast<int>(id / share_); }

  Comm comm_;
  Index share_;
  std::vector<std::pair<Index, Index>> pairs_; // of the old and the new number, sorted, for this process's share of the old
};

} // namespace h2
