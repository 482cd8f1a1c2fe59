// The device, as users choose it.
#pragma once

#include "exec/plan.hpp"
#include "sys/comm.hpp"

namespace h2 {

// Takes -h2_device, if it is given. The second form is collective, and checks that the processes agree.
void read_device_option();
void read_device_option(const Comm &comm);

// For PETSc's vectors or dense matrices of this type, which may be null: whether it is one of CUDA. If so, and the user has chosen no
// device, the choice becomes auto. Since that is the process's choice, it changes only on a communicator that has all processes.
bool note_vector_type(const Comm &comm, const char *type);

// Whether the choice is other than cpu. That is so on all processes or none, even if only some have a GPU.
bool wants_gpu();

const exec::Executor &chosen_executor();

} // namespace h2
