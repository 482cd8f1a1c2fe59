// The derivatives of a radial kernel, as a Kernel.
#include "kernels/built_in.hpp"

#include <numbers>

namespace h2 {

namespace {

std::array<RadialTable, 3> tables_of(const KernelTraits &traits, Domain domain, bool needs_second)
{
  if (!traits.formula) return with_derivatives(*traits.table);
  constexpr Real nearest = 1e-40; // of the length, or of a shorter domain, so that no 1 / r^5 overflows
  domain.shortest = std::max(domain.shortest, nearest * std::min(domain.longest, traits.formula->length));
  std::array<RadialTable, 3> tables;
  for (int order = 0; order < 3; ++order)
    tables.at(order) = order < 2 || needs_second ? table_of(*traits.formula, order, domain) : tables[1];
  return tables;
}

Derivatives derivatives_of(const KernelTraits &traits, const Domain &domain, bool needs_second)
{
  const bool is_laplace = traits.formula && traits.formula->name == KernelName::laplace_3d;
  Derivatives function{tables_of(traits, domain, needs_second), is_laplace ? 1 / (4 * std::numbers::pi) : 0, domain.dim};
  const Index parts = std::ranges::max(function.tables, {}, &RadialTable::parts).parts;
  for (RadialTable &table : function.tables) {
    table.parts = parts;
    table.coefficients.resize(parts * table.terms * table.pieces());
  }
  return function;
}

KernelTraits differentiated_traits(KernelTraits traits, const Derivatives &function)
{
  traits.differentiated = true;
  traits.definite = false;
  traits.tail_degree.reset();
  traits.multiplies = !is_complex && function.dim <= most_multiplied_dimensions && (function.inverse != 0 || has_quick_lookups());
  return traits;
}

class DerivativeKernel : public BuiltIn {
public:
  DerivativeKernel(std::shared_ptr<const Kernel> radial, const Domain &domain, Derivatives function, DirectionSizes of_targets,
                   DirectionSizes of_sources)
      : BuiltIn(differentiated_traits(radial->traits, function), domain, 2 * domain.dim + 2 * function.tables[1].terms),
        radial_(std::move(radial)), function_(std::move(function)), targets_(of_targets), sources_(of_sources)
  {
  }

  std::string name() const override { return "derivatives of " + radial_->name(); }

  // Assembly differentiates it again, if the points still have directions.
  std::shared_ptr<const Kernel> prepared_for(const Domain &domain, Real tolerance) const override
  {
    const std::shared_ptr<const Kernel> prepared = radial_->prepared_for(domain, tolerance);
    return prepared ? prepared : radial_;
  }

  void fill(PointsView rows, PointsView cols, View block) const override
  {
    are_plain(rows) && are_plain(cols) ? radial_->fill(rows, cols, block) : BuiltIn::fill(rows, cols, block);
  }

  void multiply(PointsView rows, PointsView cols, const BothWays &vectors) const override
  {
    if (are_plain(rows) && are_plain(cols)) return radial_->multiply(rows, cols, vectors);
    count_entries(rows.size * cols.size);
    multiply_derivatives(function_, rows, cols, vectors);
  }

  Real reach(Real magnitude) const override
  {
    const Real r = domain_.longest, both = targets_.direction * sources_.direction;
    const std::array factors = {targets_.weight * sources_.weight,
                                (targets_.weight * sources_.direction + targets_.direction * sources_.weight) * r + both, both * r * r};
    Real farthest = 0;
    for (int order = 0; order < 3; ++order)
      if (factors.at(order) > 0) farthest = std::max(farthest, function_.tables.at(order).reach(magnitude / (3 * factors.at(order))));
    return farthest;
  }

  Real magnification(Real distance) const override
  {
    const Real factor =
        std::hypot(targets_.weight, targets_.direction / distance) * std::hypot(sources_.weight, sources_.direction / distance);
    return factor > 0 ? factor : 1;
  }

  std::optional<PlainForm> plain_form() const override { return PlainForm{domain_.dim, &function_}; }

private:
  bool are_plain(PointsView points) const
  {
    const Index dim = domain_.dim;
    for (Index i = 0; i < points.size; ++i)
      if (const Real *data = points[i] + dim;
          points.ids[i] != none && (data[0] != 1 || std::any_of(data + 1, data + 1 + dim, [](Real a) { return a != 0; })))
        return false;
    return true;
  }

  Index parts() const override { return function_.tables[0].parts; }

  void fill_part(Index part, PointsView rows, PointsView cols, Real *block) const override
  {
    fill_derivatives(function_, part, rows, cols, block);
  }

  std::shared_ptr<const Kernel> radial_;
  Derivatives function_;
  DirectionSizes targets_, sources_;
};

} // namespace

std::shared_ptr<const Kernel> differentiated(std::shared_ptr<const Kernel> radial, const Domain &domain, DirectionSizes of_targets,
                                             DirectionSizes of_sources)
{
  require(radial->traits.is_radial(), Fault::unsupported,
          "Normals and gradients need a named scalar kernel or a radial function, not: ", radial->name());
  Derivatives function = derivatives_of(radial->traits, domain, of_targets.direction > 0 && of_sources.direction > 0);
  if (const std::optional<PlainForm> form = plain_form_of(*radial); form && std::holds_alternative<Radial>(form->function))
    function.radial = std::get<Radial>(form->function);
  return std::make_shared<DerivativeKernel>(std::move(radial), domain, std::move(function), of_targets, of_sources);
}

} // namespace h2
