// Plans on a GPU. The kernels are in a module that is opened at run time, so the library needs neither CUDA nor a driver.
#pragma once

#include "exec/plan.hpp"

namespace h2::exec::cuda {

// The file that PETSCH2_CUDA_MODULE names, or else libpetsch2_cuda.so beside the library.
std::string module_path();

// Null if that module cannot be used on GPU number `ordinal`, modulo their count; `reason` then says why. Each path is tried once.
const Executor *open(const std::string &path, int ordinal, std::string &reason);

} // namespace h2::exec::cuda
