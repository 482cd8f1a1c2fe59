#include "kernels/named_kernel.hpp"

#include "core/error.hpp"

#include <array>
#include <numbers>

namespace h2 {

namespace {

using std::numbers::pi;

struct Definition {
  const char *name;
  Profile profile;
  Real rate; // at length 1
  bool uses_length;
};

const Definition &definition(KernelName name)
{
  static const std::array<Definition, 7> table = {{{"gaussian", Profile::gaussian, std::sqrt(0.5), true},
                                                   {"exponential", Profile::exponential, 1, true},
                                                   {"matern32", Profile::matern32, std::sqrt(3.0), true},
                                                   {"matern52", Profile::matern52, std::sqrt(5.0), true},
                                                   {"laplace_3d", Profile::inverse, 4 * pi, false},
                                                   {"laplace_2d", Profile::distance, 1, false},
                                                   {"helmholtz_3d", Profile::distance, 1, true}}};
  const auto index = static_cast<Index>(name);
  require(index >= 0 && index < length(table), Fault::out_of_range, index, " is not a MatH2KernelType");
  return table[index];
}

KernelTraits traits_of(KernelTraits::Formula formula)
{
  const Definition &named = definition(formula.name);
  return {.formula = KernelTraits::Formula{formula.name, named.uses_length ? formula.length : 1},
          .symmetric = true,
          .real = formula.name != KernelName::helmholtz_3d,
          .definite = formula.name <= KernelName::matern52,
          .multiplies = !is_complex && named.profile != Profile::distance};
}

} // namespace

NamedKernel::NamedKernel(KernelTraits::Formula formula, Index dim)
    : Kernel(traits_of(formula)), name_(formula.name), length_(traits.formula->length), radial_{definition(name_).profile, 1, dim}
{
  require(std::isfinite(length_) && length_ > 1e-100 && length_ < 1e100, Fault::out_of_range,
          "The kernel's length must be positive, between 1e-100 and 1e100, but is ", length_);
  require(is_complex || traits.real, Fault::unsupported, "The Helmholtz kernel is complex: use a PETSc built with complex scalars");
  radial_.rate = definition(name_).rate / length_;
}

std::string NamedKernel::name() const
{
  return definition(name_).uses_length ? text(definition(name_).name, ", length ", length_) : definition(name_).name;
}

Scalar NamedKernel::from_distance(Real r) const
{
  if (r == 0) return 0;
#ifdef PETSC_USE_COMPLEX
  if (name_ == KernelName::helmholtz_3d) return std::polar(1 / (4 * pi * r), r / length_);
#endif
  return -std::log(r) / (2 * pi);
}

void NamedKernel::count_entries(Index count) const
{
  pending_flops += static_cast<Real>(count * (3 * radial_.dim + (traits.definite ? 25 : 3)));
}

void NamedKernel::fill(PointsView rows, PointsView cols, View block) const
{
  count_entries(block.count());
  auto *values = reinterpret_cast<Real *>(block.data);
  fill_radial(radial_, rows, cols, values);
  const bool finished = radial_.profile != Profile::distance;
  if (finished && !is_complex) return;
  // Backwards, since complex entries overwrite the real values after their own.
  for (Index i = block.count() - 1; i >= 0; --i) block.data[i] = finished ? Scalar(values[i]) : from_distance(values[i]);
}

void NamedKernel::multiply(PointsView rows, PointsView cols, const BothWays &vectors) const
{
  count_entries(rows.size * cols.size);
  multiply_radial(radial_, rows, cols, vectors);
}

Real NamedKernel::reach(Real magnitude) const
{
  if (!traits.definite || !(magnitude > 1e-50)) return infinity;
  const Real decay = -std::log(std::min(magnitude, 0.1));
  if (name_ == KernelName::gaussian) return std::sqrt(decay) / radial_.rate;
  // z = decay + log p(z), approached from above, for the polynomial p in front of exp(-z).
  const Real linear = name_ == KernelName::exponential ? 0 : 1, quadratic = name_ == KernelName::matern52 ? 1.0 / 3 : 0;
  Real z = 1000;
  for (int step = 0; step < 5; ++step) z = decay + std::log(1 + z * (linear + z * quadratic));
  return z / radial_.rate;
}

} // namespace h2
