// The device, as users choose it.
#pragma once

#include "exec/plan.hpp"
#include "sys/comm.hpp"

namespace h2 {

// Takes -h2_device, if it is given. The second form is collective, and checks that the processes agree.
void read_device_option();
void read_device_option(const Comm &comm);

// Whether the choice is other than cpu. That is so on all processes or none, even if only some have a GPU.
bool wants_gpu();

const exec::Executor &chosen_executor();

} // namespace h2
