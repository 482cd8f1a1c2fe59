// The limits of Linux's control groups. Each is the least of the groups in a file like /proc/self/cgroup, and of those above them, under
// the folder `root`; infinity if there is none.
#pragma once

#include "core/types.hpp"

#include <string>

namespace h2 {

// Of memory, in bytes.
Real control_group_limit(const std::string &listing, const std::string &root);

// Of processor time, in cores.
Real control_group_cores(const std::string &listing, const std::string &root);

} // namespace h2
