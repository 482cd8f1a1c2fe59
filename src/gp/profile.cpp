#include "gp/profile.hpp"

#include "core/error.hpp"
#include "core/scratch.hpp"
#include "kernels/named_kernel.hpp"

namespace h2::gp {

namespace {

class LengthDerivative : public Kernel {
public:
  explicit LengthDerivative(const Shape &shape) : Kernel({}), shape_(shape) {}
  std::string name() const override { return "derivative"; }

  void fill(PointsView rows, PointsView cols, View block) const override
  {
    const KernelName kernel = shape_.kernel;
    const Real rate = std::sqrt(kernel == KernelName::gaussian      ? 0.5
                                : kernel == KernelName::exponential ? 1
                                : kernel == KernelName::matern32    ? 3
                                                                    : 5);
    const Scratch work(block.count(), 2);
    auto *s = reinterpret_cast<Real *>(work.column(0)), *decay = reinterpret_cast<Real *>(work.column(1));
    fill_radial({Profile::distance, 1, shape_.dim}, rows, cols, s);
    fill_radial({kernel == KernelName::gaussian ? Profile::gaussian : Profile::exponential, rate, shape_.dim}, rows, cols, decay);
    const Real linear = kernel == KernelName::exponential ? 1 : 0, cubic = kernel == KernelName::matern52 ? rate * 5 / 3 : 0;
    const Real quadratic = kernel == KernelName::gaussian ? 1 : kernel == KernelName::matern32 ? 3 : cubic / rate;
    for (Index i = 0; i < block.count(); ++i) block.data[i] = decay[i] * s[i] * (linear + s[i] * (quadratic + s[i] * cubic));
  }

private:
  Shape shape_;
};

} // namespace

void require_covariance(KernelName kernel, Index dim)
{
  const NamedKernel named({kernel, 1}, dim);
  require(named.traits.definite, Fault::wrong_argument, "The kernel ", named.name(), " is not a covariance");
}

std::optional<Real> default_smoothness(KernelName /*kernel*/)
{
  return std::nullopt;
}

bool has_continuous_smoothness(KernelName /*kernel*/)
{
  return false;
}

Real Shape::order() const
{
  return kernel == KernelName::gaussian ? infinity : static_cast<Real>(kernel) - 0.5;
}

std::shared_ptr<const Kernel> Shape::values() const
{
  return std::make_shared<NamedKernel>(KernelTraits::Formula{kernel, 1}, dim);
}

std::shared_ptr<const Kernel> Shape::by_length() const
{
  return std::make_shared<LengthDerivative>(*this);
}

std::shared_ptr<const Kernel> Shape::by_smoothness() const
{
  throw Error(Fault::unsupported, "The kernel has no smoothness");
}

} // namespace h2::gp
