// All the entries of a callback, for the time of an assembly whose samples, blocks and checks would ask for each several times.
#pragma once

#include "mat/compressed.hpp"
#include "mat/problem.hpp"

namespace h2 {

// A kernel that reads them, on every process; or null if that would not save calls, or there is no room. Collective.
std::shared_ptr<const Kernel> tabulate_entries(const Problem &problem, const ClusterTree &rows, const ClusterTree &cols);

// The same, for repeating a compression for which this process has `asked` so many entries. Those in its blocks are kept. Collective.
std::shared_ptr<const Kernel> complete_entries(const Compressed &matrix, Index asked);

bool is_entry_table(const Kernel &kernel);

// Whether each entry is a call of the user's, and so is to be spared.
inline bool has_dear_entries(const Kernel &kernel)
{
  return !kernel.traits.built_in && !is_entry_table(kernel);
}

} // namespace h2
