// A dense matrix that is dealt out to the processes by rows.
#pragma once

#include "sys/comm.hpp"

namespace h2 {

struct DenseRows {
  Comm comm;
  std::vector<Index> offsets; // of each process's rows, and their number
  ConstView values;           // this process's rows, whole

  Range local() const { return {offsets[comm.mpi_rank()], values.rows}; }
};

} // namespace h2
