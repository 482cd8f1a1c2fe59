// The number of threads, as users set it.
#pragma once

namespace h2 {

// Takes -h2_threads, if it is given.
void read_thread_option();

} // namespace h2
