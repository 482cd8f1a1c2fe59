#include "pc/glue/resident_cycle.hpp"

#include "pc/glue/state.hpp"
#include "sys/device_option.hpp"
#include "sys/gpu_vectors.hpp"

#include <numeric>

namespace h2 {

std::optional<ResidentCycle> resident_cycle_of(PC pc, bool transposed)
{
  if (!has_type(pc, PCH2MG)) return {};
  const PCState &state = state_of(pc);
  if (!state.hierarchy || state.is_multiplicative()) return {};
  return ResidentCycle{*state.hierarchy->tree, state.hierarchy->additive[transposed ? 1 : 0]};
}

template <class Handle>
bool cycle_on_gpu(PC pc, bool transposed, Handle b, Handle x)
{
  const std::optional<ResidentCycle> cycle = are_for_gpu(object(b), object(x)) ? resident_cycle_of(pc, transposed) : std::nullopt;
  if (!cycle) return false;
  const exec::VectorOps &ops = chosen_executor().vectors();
  const auto square_of = [&](exec::ConstVectors Z) {
    const std::vector<Real> squares = ops.dots(Z, Z);
    return std::accumulate(squares.begin(), squares.end(), 0.0);
  };
  const auto apply = [&](exec::Vectors in, exec::Vectors out) {
    execute(cycle->tree.comm(), chosen_executor(), cycle->plan, false, in, out);
    if (auto &squares = state_of(pc).squares)
      on_executor(cycle->tree.comm(), [&] { squares = {(*squares)[0] + square_of(in), (*squares)[1] + square_of(out)}; });
  };
  return map_on_gpu(b, x, [&](exec::ConstVectors B, exec::Vectors X) { map_in_tree_order(cycle->tree, cycle->tree, ops, B, X, apply); });
}

template bool cycle_on_gpu(PC, bool, Vec, Vec);
template bool cycle_on_gpu(PC, bool, Mat, Mat);

} // namespace h2
