// A fixed pattern of copies between processes, for blocks of vectors.
#pragma once

#include "sys/comm.hpp"

namespace h2 {

// Columns `copies` here mirror the columns from `original` on at process `mpi_rank`.
struct Mirror {
  Range copies;
  int mpi_rank = 0;
  Index original = 0;
};

// Every member that moves values is collective. Originals and copies may be parts of one array, which must have no gaps between columns.
class Exchange {
public:
  Exchange();
  Exchange(const Comm &comm, Index original_count, const std::vector<Mirror> &mirrors);
  Exchange(Exchange &&) noexcept;
  Exchange &operator=(Exchange &&) noexcept;
  ~Exchange();

  // copies = originals. Work that touches no copy and changes no original can run between the two calls.
  void begin_fetch(ConstView originals, View copies) const;
  void end_fetch(ConstView originals, View copies) const;
  void fetch(ConstView originals, View copies) const { begin_fetch(originals, copies), end_fetch(originals, copies); }

  // originals += copies.
  void add_back(ConstView copies, View originals) const;

  // Whether no process mirrors anything; and the columns here that take part, ascending.
  bool is_idle() const { return !pattern_; }
  const std::vector<Range> &originals() const;
  const std::vector<Range> &copies() const;

private:
  struct Pattern;
  std::unique_ptr<Pattern> pattern_; // null if no process mirrors anything
};

} // namespace h2
