// Arithmetic on blocks of vectors, on the host's threads.
#include "exec/vectors.hpp"

#include "core/threads.hpp"
#include "exec/cpu/primitives.hpp"

#include <numeric>

namespace h2::exec {

namespace {

Index run_for(ConstVectors X)
{
  return long_run / X.count + 1;
}

// Calls visit(w, j) for a run of entries, in the order in which X holds them.
template <class Visit>
void for_each_entry(ConstVectors X, Range run, Visit visit)
{
  if (X.count > 1 && X.vector_step == 1)
    for (Index j = run.first; j < run.end(); ++j)
      for (Index w = 0; w < X.count; ++w) visit(w, j);
  else
    for (Index w = 0; w < X.count; ++w)
      for (Index j = run.first; j < run.end(); ++j) visit(w, j);
}

class HostVectors : public VectorOps {
  std::shared_ptr<Scalar> allocate(Index count) const override
  {
    const auto values = std::make_shared<Buffer<Scalar>>(count);
    return {values, values->data()};
  }

  std::shared_ptr<const void> bring_bytes(const void *start, Index) const override { return {std::shared_ptr<void>(), start}; }
  void take(Scalar *values, Index, const std::function<void(Scalar *)> &write) const override { write(values); }

  void combine(const Combination &c) const override
  {
    if (c.Y.count == 0) return;
    const std::vector<Real> ones(c.Y.count, 1), zeros(c.Y.count, 0);
    const Real *a = c.a != nullptr ? c.a : ones.data(), *b = c.b != nullptr ? c.b : zeros.data();
    const bool is_plain = c.factor == Scalar(1) && c.diagonal == nullptr && c.from == nullptr && c.to == nullptr && !c.conjugates;
    const auto has_no_zero = [&](const Real *factors) { return std::count(factors, factors + c.Y.count, 0) == 0; };
    const bool copies = is_plain && c.a == nullptr && c.b == nullptr, has_both = is_plain && has_no_zero(a) && has_no_zero(b);
    parallel_runs(c.Y.size, run_for(c.Y), [=](Range run) {
      if (copies) return for_each_entry(c.Y, run, [=](Index w, Index j) { c.Y(w, j) = c.X(w, j); });
      if (has_both) return for_each_entry(c.Y, run, [=](Index w, Index j) { c.Y(w, j) = a[w] * c.X(w, j) + b[w] * c.Y(w, j); });
      for_each_entry(c.Y, run, [=](Index w, Index j) {
        Scalar &y = c.Y(w, c.to != nullptr ? c.to[j] : j);
        Scalar x = a[w] != 0 ? c.X(w, c.from != nullptr ? c.from[j] : j) : 0;
        x = a[w] * c.factor * (c.conjugates ? conjugate(x) : x);
        y = (c.diagonal != nullptr ? c.diagonal[j] * x : x) + (b[w] != 0 ? b[w] * y : 0);
      });
    });
  }

  std::vector<Real> dots(ConstVectors X, ConstVectors Y) const override
  {
    constexpr Index parts = is_complex ? 2 : 1;
    if (X.count == 0) return {};
    const Index grain = run_for(X);
    std::vector<Real> partial((X.size + grain - 1) / grain * X.count), sums(X.count);
    parallel_runs(X.size, grain, [&](Range run) {
      Real *own = &partial[run.first / grain * X.count];
      if (X.entry_step != 1 || Y.entry_step != 1)
        return for_each_entry(X, run, [=](Index w, Index j) { own[w] += std::real(conjugate(X(w, j)) * Y(w, j)); });
      for (Index w = 0; w < X.count; ++w) {
        const auto *x = reinterpret_cast<const Real *>(&X(w, run.first)), *y = reinterpret_cast<const Real *>(&Y(w, run.first));
        own[w] = std::transform_reduce(x, x + parts * run.size, y, 0.0);
      }
    });
    for (Index i = 0; i < length(partial); ++i) sums[i % X.count] += partial[i];
    return sums;
  }
};

} // namespace

const VectorOps &on_cpu::vectors()
{
  static const HostVectors ops;
  return ops;
}

} // namespace h2::exec
