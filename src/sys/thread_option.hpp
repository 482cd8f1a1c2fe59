// The number of threads, as users set it or as the machine allows.
#pragma once

namespace h2 {

// Takes -h2_threads if it is given, and the default if no number has been chosen.
void read_thread_option();

} // namespace h2
