#include "mat/glue/callback_kernel.hpp"

#include "core/scratch.hpp"
#include "kernels/named_kernel.hpp"
#include "mat/compress/sample_loops.hpp"
#include "mat/problem.hpp"

namespace h2 {

namespace {

// The nodes of some rows, each once, and each row's place in a block of whole nodes.
struct Nodes {
  std::vector<PetscInt> ids;
  std::vector<Real> coordinates;
  std::vector<Index> places;

  Nodes(PointsView rows, Index dim, Index components) : places(rows.size)
  {
    std::vector<std::pair<Index, Index>> sorted(rows.size);
    for (Index i = 0; i < rows.size; ++i) sorted[i] = {rows.ids[i], i};
    std::ranges::sort(sorted);
    for (const auto &[id, i] : sorted) {
      if (ids.empty() || ids.back() != id / components) {
        ids.push_back(static_cast<PetscInt>(id / components));
        coordinates.insert(coordinates.end(), rows[i], rows[i] + dim);
      }
      places[i] = (length(ids) - 1) * components + id % components;
    }
  }
};

} // namespace

CallbackKernel::CallbackKernel(Function function, void *context, Index dim, Index block_size, const CallbackKernel *previous,
                               bool thread_safe)
    : Kernel({.components = std::holds_alternative<MatH2NodeKernelFn *>(function) ? std::max<Index>(block_size, 1) : 1,
              .reads_records = !std::holds_alternative<MatH2KernelFn *>(function),
              .thread_safe = thread_safe}),
      function_(function), dim_(static_cast<PetscInt>(dim))
{
  require(std::visit([](auto *pointer) { return pointer != nullptr; }, function), Fault::wrong_argument, "The kernel function is NULL");
  context_ = previous != nullptr && previous->context_->pointer == context ? previous->context_ : std::make_shared<Context>();
  context_->pointer = context;
}

std::string CallbackKernel::name() const
{
  constexpr std::array names = {"block callback", "point callback", "block callback with point data", "node callback", "radial callback"};
  return names.at(function_.index());
}

std::shared_ptr<const Kernel> CallbackKernel::prepared_for(const Domain &domain, Real tolerance) const
{
  const auto *radial = std::get_if<MatH2RadialFn *>(&function_);
  if (radial == nullptr) return nullptr;
  const auto function = [&](std::span<const Real> distances, std::span<Scalar> values) {
    if (const int code = (*radial)(static_cast<PetscInt>(distances.size()), distances.data(), values.data(), context_->pointer))
      throw Error(Fault::foreign, text("The radial function returned the error code ", code), code);
  };
  return tabulated_kernel(tabulate(function, domain, table_share * tolerance), domain.dim);
}

int CallbackKernel::call_by_nodes(PointsView rows, PointsView cols, View block) const
{
  const Index components = traits.components;
  const Nodes targets(rows, dim_, components), sources(cols, dim_, components);
  const Scratch whole(components * length(targets.ids), components * length(sources.ids));
  const int code = std::get<MatH2NodeKernelFn *>(function_)(
      dim_, static_cast<PetscInt>(targets.ids.size()), static_cast<PetscInt>(sources.ids.size()), targets.ids.data(), sources.ids.data(),
      targets.coordinates.data(), sources.coordinates.data(), whole.data, context_->pointer);
  for (Index j = 0; j < cols.size && code == 0; ++j)
    for (Index i = 0; i < rows.size; ++i) block(i, j) = whole(targets.places[i], sources.places[j]);
  return code;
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
  int code = 0;
  if (const auto *plain = std::get_if<MatH2KernelFn *>(&function_))
    code = (*plain)(dim_, m, n, row_ids.data(), col_ids.data(), block.data, context);
  else if (const auto *data = std::get_if<MatH2DataKernelFn *>(&function_))
    code = (*data)(dim_, static_cast<PetscInt>(rows.stride), m, n, row_ids.data(), col_ids.data(), rows.records, cols.records, block.data,
                   context);
  else code = call_by_nodes(rows, cols, block);
  if (code != 0)
    throw Error(
        Fault::foreign,
        text("The kernel callback returned the error code ", code, " for a block with row ", rows.ids[0], " and column ", cols.ids[0]),
        code);
}

void CallbackKernel::fill(PointsView rows, PointsView cols, View block) const
{
  if (block.count() == 0) return;
  entries_given_.fetch_add(block.count(), std::memory_order_relaxed);
  call(rows, cols, block);
  require_finite(rows, cols, block);
}

void require_finite(PointsView rows, PointsView cols, ConstView block)
{
  if (const auto reals = as_real(block); sampling::are_finite({reals.data, static_cast<std::size_t>(reals.count())})) return;
  const Index bad = std::find_if_not(block.data, block.data + block.count(), is_finite) - block.data;
  throw Error(Fault::not_finite,
              text("The kernel's entry in row ", rows.ids[bad % block.rows], " and column ", cols.ids[bad / block.rows], " is ",
                   block.data[bad], ", which is not finite. A singular kernel needs its own value where points coincide"));
}

} // namespace h2
