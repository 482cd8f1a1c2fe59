// All the entries of a small callback, for the time of its assembly. Its samples, blocks and checks would ask for each several times.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

// A kernel that reads them, on every process; or null if that would not save calls, or there is no room. Collective.
std::shared_ptr<const Kernel> tabulate_entries(const Problem &problem, const ClusterTree &rows, const ClusterTree &cols);

bool is_entry_table(const Kernel &kernel);

} // namespace h2
