// The CUDA module, compiled for the host against tests/exec/shim.
#include "exec/cuda/module.cu"
