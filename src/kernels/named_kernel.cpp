#include "kernels/named_kernel.hpp"

#include "kernels/built_in.hpp"

#include <numbers>

namespace h2 {

namespace {

using std::numbers::pi;

KernelTraits traits_of(const Formula &formula, Index dim, bool multiplies)
{
  return {.formula = formula,
          .built_in = true,
          .symmetric = true,
          .real = formula.is_real(),
          .definite = formula.is_definite(dim),
          .tail_degree = formula.tail_degree(),
          .components = formula.is_scalar() ? 1 : 3,
          .multiplies = multiplies && !is_complex};
}

class ClosedForm : public BuiltIn {
public:
  ClosedForm(const Formula &formula, const Domain &domain, Profile profile, Real rate)
      : BuiltIn(traits_of(formula, domain.dim, profile != Profile::distance), domain,
                profile < Profile::inverse || profile == Profile::thin_plate ? 25 : 3),
        formula_(formula), radial_{profile, rate / formula.length, domain.dim}
  {
  }

  std::shared_ptr<const Kernel> abridged(Real slack) const override
  {
    const auto quicker = std::make_shared<ClosedForm>(*this);
    quicker->radial_.slack = slack;
    return quicker;
  }

  void fill(PointsView rows, PointsView cols, View block) const override
  {
    if (radial_.profile != Profile::distance) return BuiltIn::fill(rows, cols, block);
    count_entries(block.count());
    fill_part(0, rows, cols, as_real(block).data);
    if (is_complex && formula_.name == KernelName::helmholtz_3d) spread_waves(formula_.length, as_real(block).data, block.count());
    else finish_entries(block, formula_);
  }

  void multiply(PointsView rows, PointsView cols, const BothWays &vectors) const override
  {
    count_entries(rows.size * cols.size);
    multiply_radial(radial_, rows, cols, vectors);
  }

  void evaluate_squares(Real *values, Index count) const override
  {
    count_entries(count);
    evaluate_radial(radial_, values, count);
  }

  Real reach(Real magnitude) const override
  {
    if (!traits.definite || !(magnitude > 1e-50)) return infinity;
    const Real decay = -std::log(std::min(magnitude, 0.1));
    if (radial_.profile == Profile::gaussian) return std::sqrt(decay) / radial_.rate;
    // z = decay + log p(z), approached from above, for the polynomial p in front of exp(-z).
    const Real linear = radial_.profile == Profile::exponential ? 0 : 1, quadratic = radial_.profile == Profile::matern52 ? 1.0 / 3 : 0;
    Real z = 1000;
    for (int step = 0; step < 5; ++step) z = decay + std::log(1 + z * (linear + z * quadratic));
    return z / radial_.rate;
  }

  std::optional<PlainForm> plain_form() const override
  {
    if (radial_.profile != Profile::distance) return PlainForm{domain_.dim, radial_};
    if (formula_.name == KernelName::helmholtz_3d) return PlainForm{domain_.dim, Wave{formula_.length}};
    return {};
  }

private:
  void fill_part(Index, PointsView rows, PointsView cols, Real *block) const override { fill_radial(radial_, rows, cols, block); }

  Formula formula_;
  Radial radial_;
};

class Tabulated : public BuiltIn {
public:
  Tabulated(KernelTraits known, const Domain &domain, std::shared_ptr<const RadialTable> table)
      : BuiltIn(with_table(std::move(known), *table), domain, 2 * table->terms * table->parts), table_(std::move(table))
  {
  }

  std::shared_ptr<const Kernel> prepared_for(const Domain &domain, Real tolerance) const override
  {
    if (traits.formula) return BuiltIn::prepared_for(domain, tolerance);
    require(domain.longest < table_->start_of(table_->roots), Fault::wrong_state, "The kernel's table ends at the distance ",
            table_->start_of(table_->roots), ", and its function is not known. Set the kernel again");
    return domain.dim == domain_.dim ? nullptr : tabulated_kernel(*table_, domain.dim);
  }

  void multiply(PointsView rows, PointsView cols, const BothWays &vectors) const override
  {
    count_entries(rows.size * cols.size);
    multiply_from_table(*table_, domain_.dim, rows, cols, vectors);
  }

  void evaluate_squares(Real *values, Index count) const override
  {
    count_entries(count);
    look_up(*table_, {values, static_cast<std::size_t>(count)}, values);
  }

  Real reach(Real magnitude) const override { return table_->reach(magnitude); }
  std::optional<PlainForm> plain_form() const override { return PlainForm{domain_.dim, table_.get()}; }

private:
  static KernelTraits with_table(KernelTraits known, const RadialTable &table)
  {
    known.rough = table.rough;
    known.multiplies = !is_complex && has_quick_lookups();
    return known;
  }

  Index parts() const override { return table_->parts; }

  void fill_part(Index part, PointsView rows, PointsView cols, Real *block) const override
  {
    fill_from_table(*table_, part, domain_.dim, rows, cols, block);
  }

  std::shared_ptr<const RadialTable> table_;
};

class TensorKernel : public BuiltIn {
public:
  TensorKernel(const Formula &formula, const Domain &domain)
      : BuiltIn(with_contact(traits_of(formula, domain.dim, true), formula), domain, 20), tensor_(tensor_of(formula))
  {
    require(domain.dim == 0 || domain.dim == 3, Fault::wrong_size, "The kernel ", formula.description(),
            " needs points in three dimensions, not ", domain.dim);
  }

  void multiply(PointsView rows, PointsView cols, const BothWays &vectors) const override
  {
    count_entries(rows.size * cols.size);
    multiply_tensor(tensor_, rows, cols, vectors);
  }

  std::optional<PlainForm> plain_form() const override { return PlainForm{3, tensor_}; }

private:
  static Tensor tensor_of(const Formula &formula)
  {
    const Real poisson = formula.parameter.value_or(0.5), across = 1 / (16 * pi * (1 - poisson));
    if (formula.name != KernelName::rotne_prager) return {(3 - 4 * poisson) * across, across};
    return {across, across, formula.length, 2 * across / 3, 1 / (6 * pi * formula.length)};
  }

  static KernelTraits with_contact(KernelTraits known, const Formula &formula)
  {
    if (formula.name == KernelName::rotne_prager) known.rough = {0, 2 * formula.length};
    return known;
  }

  void fill_part(Index, PointsView rows, PointsView cols, Real *block) const override { fill_tensor(tensor_, rows, cols, block); }

  Tensor tensor_;
};

} // namespace

std::shared_ptr<const Kernel> named_kernel(const Formula &given, const Domain &domain)
{
  const Formula formula = given.completed();
  const auto is = [&](KernelName name, Real smoothness) {
    return formula.name == name || (formula.name == KernelName::matern && formula.parameter == smoothness);
  };
  const auto closed = [&](Profile profile, Real rate) { return std::make_shared<ClosedForm>(formula, domain, profile, rate); };
  if (is(KernelName::gaussian, infinity)) return closed(Profile::gaussian, std::sqrt(0.5));
  if (is(KernelName::exponential, 0.5)) return closed(Profile::exponential, 1);
  if (is(KernelName::matern32, 1.5)) return closed(Profile::matern32, std::sqrt(3.0));
  if (is(KernelName::matern52, 2.5)) return closed(Profile::matern52, std::sqrt(5.0));
  if (formula.name == KernelName::laplace_3d) return closed(Profile::inverse, 4 * pi);
  if (formula.name == KernelName::cubic) return closed(Profile::cubic, 1);
  if (formula.name == KernelName::thin_plate_spline) return closed(Profile::thin_plate, 1);
  if (!formula.is_scalar()) return std::make_shared<TensorKernel>(formula, domain);
  if (formula.name == KernelName::helmholtz_3d || domain.dim == 0) return closed(Profile::distance, formula.length);
  return std::make_shared<Tabulated>(traits_of(formula, domain.dim, true), domain,
                                     std::make_shared<RadialTable>(table_of(formula, 0, domain)));
}

RadialTable table_of(const Formula &formula, int order, const Domain &domain)
{
  constexpr Real tolerance = 1e-11; // only the rounding of a wave's phase comes near it
  constexpr Real widest = 1e100;    // between the distances and their unit, so that the squares of their ratios neither overflow nor vanish
  const Real unit = domain.longest > 0 ? std::clamp(formula.length, domain.longest / widest, domain.longest * widest) : formula.length;
  const auto function = [&](std::span<const Real> distances, std::span<Scalar> values) {
    std::ranges::transform(distances, values.begin(), [&](Real r) { return order == 0 ? formula(r) : formula.derivative(order, r); });
  };
  constexpr Real overhang = 1.25; // the boxes of shared skeletons may reach so far past the points
  return tabulate(function, {domain.dim, domain.shortest, overhang * domain.longest}, tolerance, unit);
}

std::shared_ptr<const Kernel> tabulated_kernel(RadialTable table, Index dim, const KernelTraits &known)
{
  const auto shared = std::make_shared<const RadialTable>(std::move(table));
  const KernelTraits traits{.table = shared,
                            .built_in = true,
                            .symmetric = true,
                            .real = shared->parts == 1 && std::imag(shared->at_zero) == 0,
                            .definite = known.definite,
                            .tail_degree = known.tail_degree};
  return std::make_shared<Tabulated>(traits, Domain{dim}, shared);
}

std::optional<PlainForm> plain_form_of(const Kernel &kernel)
{
  const auto *built_in = dynamic_cast<const BuiltIn *>(&kernel);
  return built_in != nullptr ? built_in->plain_form() : std::nullopt;
}

RadialFunction radial_function_of(const KernelTraits &traits)
{
  return [formula = traits.formula, table = traits.table](std::span<const Real> distances, std::span<Scalar> values) {
    std::ranges::transform(distances, values.begin(), [&](Real r) { return formula ? (*formula)(r) : (*table)(r); });
  };
}

} // namespace h2
