// What the kernels that the library evaluates itself have in common.
#pragma once

#include "core/error.hpp"
#include "core/scratch.hpp"
#include "kernels/named_kernel.hpp"
#include "kernels/plain_form.hpp"

namespace h2 {

// From real values at the start of the block. Backwards, since complex entries overwrite the values after their own.
template <class Entry>
void finish_entries(View block, Entry &&entry)
{
  const auto *values = reinterpret_cast<const Real *>(block.data);
  for (Index i = block.count() - 1; i >= 0; --i) block.data[i] = entry(values[i]);
}

class BuiltIn : public Kernel {
public:
  BuiltIn(KernelTraits known, const Domain &domain, Index flops) : Kernel(std::move(known)), domain_(domain), flops_(flops) {}

  std::string name() const override { return traits.formula ? traits.formula->description() : "tabulated radial function"; }

  std::shared_ptr<const Kernel> prepared_for(const Domain &domain, Real) const override
  {
    return traits.formula ? named_kernel(*traits.formula, domain) : nullptr;
  }

  void fill(PointsView rows, PointsView cols, View block) const override
  {
    count_entries(block.count());
    Real *entries = as_real(block).data;
    if (parts() == 1) {
      fill_part(0, rows, cols, entries);
      if (is_complex) finish_entries(block, [](Real value) { return value; });
      return;
    }
    const Scratch both(block.count(), 1);
    Real *part = as_real(View(both)).data;
    for (Index k = 0; k < parts(); ++k) {
      fill_part(k, rows, cols, part);
      for (Index i = 0; i < block.count(); ++i) entries[2 * i + k] = part[i];
    }
  }

  virtual std::optional<PlainForm> plain_form() const = 0;

protected:
  virtual Index parts() const { return 1; } // the second is imaginary
  virtual void fill_part(Index part, PointsView rows, PointsView cols, Real *block) const = 0;
  void count_entries(Index count) const { pending_flops += static_cast<Real>(count * (3 * domain_.dim + flops_)); }

  Domain domain_;

private:
  Index flops_; // of an entry, once its distance is known
};

} // namespace h2
