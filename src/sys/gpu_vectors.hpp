// PETSc's CUDA vectors and dense matrices, used where they lie.
#pragma once

#include "exec/vectors.hpp"
#include "sys/petsc.hpp"

namespace h2 {

using GpuMap = std::function<void(exec::ConstVectors, exec::Vectors)>;

// Whether both are of CUDA's types, and the user has not chosen the CPU. Collective.
bool are_for_gpu(PetscObject x, PetscObject y);

// Calls map(x, y) on the local columns of two such objects, if they lie on the chosen executor's GPU in every process. It may read y too.
// Collective.
bool map_on_gpu(Vec x, Vec y, const GpuMap &map);
bool map_on_gpu(Mat X, Mat Y, const GpuMap &map);

} // namespace h2
