// The CUDA module: the kernels, behind the few calls that the library makes. It links neither PETSc nor the library.
#include "exec/cuda/kernels.hpp"

#include <limits>

namespace h2::exec::cuda {

namespace {

const char *reason_for(cudaError_t status)
{
  if (status == cudaSuccess) return nullptr;
  cudaGetLastError(); // or the next launch would report it again
  return cudaGetErrorString(status);
}

class Gpu final : public Device {
public:
  const char *open(int ordinal)
  {
    int count = 0;
    if (const char *reason = reason_for(cudaGetDeviceCount(&count))) return reason;
    if (count == 0) return "there is no CUDA device";
    number_ = ordinal % count;
    if (const char *reason = reason_for(cudaGetDeviceProperties(&properties_, number_))) return reason;
    // An empty launch shows whether the module has code for this GPU.
    const ScaleSlots nothing{};
    if (const char *reason = launch(nothing.primitive, &nothing, {{}, 1}, 1)) return reason;
    return reason_for(cudaDeviceSynchronize());
  }

  const char *name() const override { return properties_.name; }

  const char *allocate(Index bytes, void **start) override
  {
    return on_device([&] { return cudaMalloc(start, bytes); });
  }

  void release(void *start) override
  {
    on_device([&] { return cudaFree(start); });
  }

  const char *upload(void *to, const void *from, Index bytes) override
  {
    return on_device([&] { return cudaMemcpy(to, from, bytes, cudaMemcpyHostToDevice); });
  }

  const char *download(void *to, const void *from, Index bytes) override
  {
    return on_device([&] { return cudaMemcpy(to, from, bytes, cudaMemcpyDeviceToHost); });
  }

  const char *launch(Primitive primitive, const void *arguments, Slots slots, Index blocks) override
  {
    if (blocks > std::numeric_limits<int>::max()) return "too many blocks for one launch";
    const auto as = [&](auto kind) {
      return on_device(
          [&] { return launch_blocks(*static_cast<const decltype(kind) *>(arguments), slots, static_cast<unsigned>(blocks)); });
    };
    switch (primitive) {
    case Primitive::scale: return as(ScaleSlots{});
    case Primitive::move: return as(MoveSlots{});
    case Primitive::interpolate: return as(InterpolateSlots{});
    case Primitive::tiles: return as(SumTiles{});
    case Primitive::repeats: return as(SumRepeats{});
    case Primitive::terms: return as(SumTerms{});
    case Primitive::gather: return as(GatherSums{});
    case Primitive::solve: return as(SolveSlots{});
    }
    return "unknown primitive";
  }

private:
  // The current device belongs to the calling thread, and the program may have changed it.
  template <class Call>
  const char *on_device(Call call) const
  {
    const cudaError_t status = cudaSetDevice(number_);
    return reason_for(status == cudaSuccess ? call() : status);
  }

  int number_ = 0;
  cudaDeviceProp properties_{};
};

} // namespace

extern "C" __attribute__((visibility("default"))) const char *petsch2_open_cuda(Index layout_of_caller, int ordinal, Device **device)
{
  static Gpu gpu;
  *device = &gpu;
  return layout_of_caller == layout ? gpu.open(ordinal) : "the module is from another build of petsch2";
}

} // namespace h2::exec::cuda
