// The steps of a plan as launches of the module's kernels.
#pragma once

#include "exec/cuda/memory.hpp"
#include "exec/plan.hpp"

namespace h2::exec::cuda {

using Launch = std::function<void(const Slots &)>;

class Lowering {
public:
  // The device's slots go on with a buffer, from `buffer` on.
  Lowering(Memory &memory, Index buffer) : device_(memory.device()), held_(memory), buffer_(buffer) {}

  Index buffer_size() const { return buffer_size_; } // that the steps so far need

  // Null if only the host can evaluate its kernel. The arrays that it reads live as long as this.
  Launch lower(const Step &step);

  // From the ranges to the start of the buffer, or back.
  Launch pack(std::span<const Range> ranges, bool back);

private:
  Launch launch_of(const Clear &step);
  Launch launch_of(const Scale &step);
  Launch launch_of(const Move &step);
  Launch launch_of(const Interpolate &step);
  Launch launch_of(const AddTiles &step);
  Launch launch_of(const AddRepeats &step);
  Launch launch_of(const AddTerms &step);
  Launch launch_of(const Solve &step);
  Launch launch_of(const OnHost &step);

  // blocks(width) is the size of the grid.
  template <class Arguments, class Blocks>
  Launch launch(const Arguments &arguments, Blocks blocks) const;

  // Runs `sums`, and then adds slot i of the buffer to the slot to + targets[i].
  Launch then_gather(Launch sums, const std::vector<std::uint32_t> &targets, Index to);

  std::optional<Function> function_of(const Kernel &kernel);
  PointSet point_set(const Points &points, bool with_ids);
  void need_buffer(Index size) { buffer_size_ = std::max(buffer_size_, size); }

  Device &device_;
  Holdings held_;
  Index buffer_, buffer_size_ = 0;
};

} // namespace h2::exec::cuda
