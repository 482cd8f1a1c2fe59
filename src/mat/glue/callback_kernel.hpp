// A user's callback as a Kernel. Its failures, and entries that are not finite, become exceptions.
#pragma once

#include "kernels/kernel.hpp"
#include "sys/petsc.hpp"

#include <petsch2.h>

#include <atomic>
#include <variant>

namespace h2 {

class CallbackKernel : public Kernel {
public:
  using Function = std::variant<MatH2KernelFn *, MatH2PointKernelFn *, MatH2DataKernelFn *, MatH2NodeKernelFn *, MatH2RadialFn *>;
  using Destroy = PetscErrorCode (*)(void *);

  // Takes over the context of `previous` if it is the same. Only a function of nodes uses the block size.
  CallbackKernel(Function function, void *context, Index dim, Index block_size, const CallbackKernel *previous, bool thread_safe = false);

  void own_context(Destroy destroy) const { context_->destroy = destroy; }
  std::shared_ptr<CallbackKernel> copy_with(Index dim, Index block_size, bool thread_safe) const
  {
    return std::make_shared<CallbackKernel>(function_, context_->pointer, dim, block_size, this, thread_safe);
  }
  bool takes_data() const { return std::holds_alternative<MatH2DataKernelFn *>(function_); }

  std::string name() const override;
  std::shared_ptr<const Kernel> prepared_for(const Domain &domain, Real tolerance) const override;
  void fill(PointsView rows, PointsView cols, View block) const override;
  Index entries_given() const override { return entries_given_; }

private:
  struct Context {
    void *pointer = nullptr;
    Destroy destroy = nullptr;

    ~Context()
    {
      if (destroy != nullptr) (void)destroy(pointer);
    }
  };

  int call_by_nodes(PointsView rows, PointsView cols, View block) const;
  void call(PointsView rows, PointsView cols, View block) const;

  Function function_;
  std::shared_ptr<Context> context_;
  PetscInt dim_;
  mutable std::atomic<Index> entries_given_ = 0;
};

// Throws, naming the row and the column, if an entry is not finite.
void require_finite(PointsView rows, PointsView cols, ConstView block);

} // namespace h2
