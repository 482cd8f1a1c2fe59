#include "mat/glue/callback_kernel.hpp"

#include <bit>

namespace h2 {

CallbackKernel::CallbackKernel(Function function, void *context, Index dim, const CallbackKernel *previous)
    : Kernel({.reads_records = !std::holds_alternative<MatH2KernelFn *>(function)}), function_(function), dim_(static_cast<PetscInt>(dim))
{
  require(std::visit([](auto *pointer) { return pointer != nullptr; }, function), Fault::wrong_argument, "The kernel function is NULL");
  context_ = previous != nullptr && previous->context_->pointer == context ? previous->context_ : std::make_shared<Context>();
  context_->pointer = context;
}

std::string CallbackKernel::name() const
{
  return takes_data() ? "block callback with point data" : traits.reads_records ? "point callback" : "block callback";
}

void CallbackKernel::call(PointsView rows, PointsView cols, View block) const
{
  void *context = context_->pointer;
  if (const auto *point = std::get_if<MatH2PointKernelFn *>(&function_)) {
    std::vector<Real> x(dim_), y(dim_); // a point kernel may write to its arguments
    for (Index j = 0; j < cols.size; ++j)
      for (Index i = 0; i < rows.size; ++i) {
        for (Index k = 0; k < dim_; ++k) std::tie(x[k], y[k]) = std::pair(rows[i][k], cols[j][k]);
        block(i, j) = (*point)(dim_, x.data(), y.data(), context);
      }
    return;
  }
  const std::vector<PetscInt> row_ids(rows.ids, rows.ids + rows.size), col_ids(cols.ids, cols.ids + cols.size);
  const auto m = static_cast<PetscInt>(rows.size), n = static_cast<PetscInt>(cols.size);
  const int code = takes_data() ? std::get<MatH2DataKernelFn *>(function_)(dim_, static_cast<PetscInt>(rows.stride), m, n, row_ids.data(),
                                                                           col_ids.data(), rows.records, cols.records, block.data, context)
                                : std::get<MatH2KernelFn *>(function_)(dim_, m, n, row_ids.data(), col_ids.data(), block.data, context);
  if (code != 0)
    throw Error(
        Fault::foreign,
        text("The kernel callback returned the error code ", code, " for a block with row ", rows.ids[0], " and column ", cols.ids[0]),
        code);
}

void CallbackKernel::fill(PointsView rows, PointsView cols, View block) const
{
  if (block.count() == 0) return;
  call(rows, cols, block);
  require_finite(rows, cols, block);
}

void require_finite(PointsView rows, PointsView cols, ConstView block)
{
  // In integers, which vectorize and raise no trap: adding one to an exponent of all ones carries into the sign.
  constexpr std::uint64_t exponent = 0x7ff0000000000000U, one = 0x0010000000000000U;
  const auto *values = reinterpret_cast<const Real *>(block.data);
  std::uint64_t carries = 0;
  for (Index i = 0, count = block.count() * (is_complex ? 2 : 1); i < count; ++i)
    carries |= (std::bit_cast<std::uint64_t>(values[i]) & exponent) + one;
  if (carries >> 63U == 0) return;
  const Index bad = std::find_if_not(block.data, block.data + block.count(), is_finite) - block.data;
  throw Error(Fault::not_finite,
              text("The kernel's entry in row ", rows.ids[bad % block.rows], " and column ", cols.ids[bad / block.rows], " is ",
                   block.data[bad], ", which is not finite. A singular kernel needs its own value where points coincide"));
}

} // namespace h2
