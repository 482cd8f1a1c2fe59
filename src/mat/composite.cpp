#include "mat/composite.hpp"

#include "core/scratch.hpp"
#include "kernels/named_kernel.hpp"

namespace h2 {

namespace {

struct Term {
  std::shared_ptr<const Kernel> kernel;
  Scalar weight;
  bool flipped;
  Index start = 0, scaling = none; // the places in a record of its own record, and of its row's or column's factor
  Shell stretch{1, 1};             // the sum's distances, as multiples of its own

  PointsView own(PointsView points) const { return {points.records + start, points.ids, points.size, points.stride}; }

  Scalar scaling_of(const Real *record) const
  {
    Scalar value = 0;
    std::copy_n(record + scaling, reals_in_scalar, reinterpret_cast<Real *>(&value));
    return value;
  }

  // Without the weight.
  void fill(PointsView rows, PointsView cols, View block) const
  {
    const Scratch mirror(cols.size, flipped ? rows.size : 0);
    flipped ? kernel->fill(own(cols), own(rows), mirror) : kernel->fill(own(rows), own(cols), block);
    if (flipped) copy(mirror, block, Op::transpose);
    for (Index j = 0; j < cols.size && scaling != none; ++j)
      for (Index i = 0; i < rows.size; ++i) block(i, j) *= scaling_of(rows[i]) * scaling_of(cols[j]);
  }
};

class SumKernel : public Kernel {
public:
  SumKernel(KernelTraits known, std::vector<Term> terms) : Kernel(std::move(known)), terms_(std::move(terms)) {}

  std::string name() const override
  {
    std::string all;
    for (const Term &term : terms_) all += text(all.empty() ? "(" : " + (", term.kernel->name(), ")");
    return all;
  }

  void fill(PointsView rows, PointsView cols, View block) const override
  {
    if (block.count() == 0) return;
    const Scratch entries(rows.size, cols.size);
    set_zero(block);
    for (const Term &term : terms_) term.fill(rows, cols, entries), add(term.weight, entries, block);
  }

  Real reach(Real magnitude) const override
  {
    Real farthest = 0;
    for (const Term &term : terms_) {
      const Real share = magnitude / (std::abs(term.weight) * static_cast<Real>(terms_.size()));
      farthest = std::max(farthest, term.scaling == none ? term.stretch.outer * term.kernel->reach(share) : infinity);
    }
    return farthest;
  }

  void acquire(PointsView rows, PointsView cols) const override
  {
    for (const Term &term : terms_) term.kernel->acquire(term.own(term.flipped ? cols : rows), term.own(term.flipped ? rows : cols));
  }
  void begin_loan() const override
  {
    for (const Term &term : terms_) term.kernel->begin_loan();
  }
  void end_loan() const override
  {
    for (const Term &term : terms_) term.kernel->end_loan();
  }

private:
  std::vector<Term> terms_;
};

// Hands a kernel the numbers that stand at one place of the records.
class RenumberedKernel : public Kernel {
public:
  RenumberedKernel(KernelTraits known, std::shared_ptr<const Kernel> whole, Index place)
      : Kernel(std::move(known)), whole_(std::move(whole)), place_(place)
  {
  }

  std::string name() const override { return "part of " + whole_->name(); }
  void fill(PointsView rows, PointsView cols, View block) const override { whole_->fill(old(rows), old(cols), block); }
  void multiply(PointsView rows, PointsView cols, const BothWays &v) const override { whole_->multiply(old(rows), old(cols), v); }
  Real reach(Real magnitude) const override { return whole_->reach(magnitude); }
  void acquire(PointsView rows, PointsView cols) const override { traits.distributed ? whole_->acquire(old(rows), old(cols)) : void(); }
  void begin_loan() const override { traits.distributed ? whole_->begin_loan() : void(); }
  void end_loan() const override { traits.distributed ? whole_->end_loan() : void(); }

private:
  struct Renumbered {
    PointsView points;
    std::vector<Index> ids;

    operator PointsView() const { return {points.records, ids.data(), points.size, points.stride}; }
  };

  Renumbered old(PointsView points) const
  {
    Renumbered result{points, std::vector<Index>(points.size)};
    for (Index i = 0; i < points.size; ++i) result.ids[i] = static_cast<Index>(points[i][place_]);
    return result;
  }

  std::shared_ptr<const Kernel> whole_;
  Index place_;
};

// Appends to the records what the addend needs, unless they have it already.
Term attach(const Comm &comm, const Addend &addend, Problem &sum)
{
  const PointFormat &format = addend.problem.format;
  const Points &targets = addend.targets(), &sources = addend.sources();
  const bool coincides = comm.all(same_coordinates(targets, sum.targets, format.dim) && same_coordinates(sources, sum.sources, format.dim));
  const Index shared = coincides && (format.data_width == 0 || sum.format.data_width == 0) ? format.dim : 0;
  Term term{addend.problem.kernel, addend.weight, addend.flipped, shared > 0 ? 0 : sum.format.stride()};
  sum.add_data(targets.records.data(), sources.records.data(), {shared, format.dim + format.data_width - shared}, format.stride());
  if (!addend.left && !addend.right) return term;
  const auto left = addend.left.value_or(std::vector<Scalar>(targets.size(), 1));
  const auto right = addend.right.value_or(std::vector<Scalar>(sources.size(), 1));
  term.scaling = sum.format.stride();
  sum.add_data(reinterpret_cast<const Real *>(left.data()), reinterpret_cast<const Real *>(right.data()), {0, reals_in_scalar},
               reals_in_scalar);
  return term;
}

// Each point gets the larger of its radii.
void attach_radii(const Addend &first, const Addend &second, Problem &sum)
{
  if (!first.problem.format.has_radius && !second.problem.format.has_radius) return;
  for (const auto &[points, side_of] : {std::pair(&sum.targets, &Addend::targets), std::pair(&sum.sources, &Addend::sources)}) {
    std::vector<Real> radii(points->size());
    for (const Addend *addend : {&first, &second})
      for (Index i = 0; i < length(radii) && addend->problem.format.has_radius; ++i)
        radii[i] = std::max(radii[i], (addend->*side_of)()[i][(addend->*side_of)().stride - 1]);
    *points = splice(*points, {points->stride, 0}, radii.data(), {0, 1}, 1);
  }
  sum.format.has_radius = true;
}

bool is_real(const std::optional<std::vector<Scalar>> &values)
{
  return !values || std::ranges::all_of(*values, [](Scalar value) { return std::imag(value) == 0; });
}

KernelTraits traits_of_sum(const std::vector<Term> &terms, bool has_one_record_set, bool has_real_factors)
{
  KernelTraits sum{
      .built_in = true, .symmetric = has_one_record_set, .real = has_real_factors, .belongs_to_points = true, .thread_safe = true};
  sum.components = terms.front().kernel->traits.components;
  bool is_positive = has_one_record_set; // on the complement of a tail, at least
  for (const Term &term : terms) {
    const KernelTraits &traits = term.kernel->traits;
    sum.built_in = sum.built_in && traits.built_in, sum.distributed = sum.distributed || traits.distributed;
    sum.thread_safe = sum.thread_safe && (traits.built_in || traits.thread_safe);
    sum.symmetric = sum.symmetric && traits.symmetric, sum.real = sum.real && traits.real;
    if (traits.components != sum.components) sum.components = 1;
    if (!traits.rough.is_empty())
      sum.rough.include(term.stretch.inner * traits.rough.inner), sum.rough.include(term.stretch.outer * traits.rough.outer);
    is_positive = is_positive && (traits.definite || traits.tail_degree) && std::real(term.weight) > 0 && term.scaling == none;
    sum.tail_degree = std::max(sum.tail_degree, traits.tail_degree);
  }
  if (!is_positive || !sum.real) sum.tail_degree.reset();
  else sum.definite = !sum.tail_degree;
  return sum;
}

// Null if the terms cancel so far that only their rounding is left to tabulate.
std::shared_ptr<const Kernel> one_table(const std::vector<Term> &terms, const KernelTraits &known, const Domain &domain, Real tolerance)
{
  constexpr Real loosest = 1e-11; // since the sum's tolerance may be tightened when its terms are gone
  std::optional<Real> unit;       // which lines the pieces up with those of a term's table, or with the end of its support
  for (const Term &term : terms) {
    const KernelTraits &traits = term.kernel->traits;
    if (traits.table) unit = traits.table->unit;
    else if (traits.formula && !unit && !traits.rough.is_empty()) unit = traits.formula->length;
  }
  const auto function = [&](std::span<const Real> distances, std::span<Scalar> values) {
    std::ranges::fill(values, Scalar(0));
    for (const Term &term : terms) {
      const auto &table = term.kernel->traits.table;
      const Real end = table ? (1 - 4 * epsilon) * table->start_of(table->roots) : infinity;
      std::vector<Real> within(distances.size());
      std::vector<Scalar> own(distances.size());
      std::ranges::transform(distances, within.begin(), [&](Real r) { return std::min(r, end); });
      radial_function_of(term.kernel->traits)(within, own);
      for (Index i = 0; i < length(own); ++i) values[i] += term.weight * own[i];
    }
  };
  try {
    RadialTable table = tabulate(function, domain, std::min(table_share * tolerance, loosest), unit);
    if (!known.rough.is_empty()) table.rough.include(known.rough.inner), table.rough.include(known.rough.outer);
    return tabulated_kernel(std::move(table), domain.dim, known);
  } catch (const Error &error) {
    if (error.fault != Fault::inaccurate) throw;
    return nullptr;
  }
}

} // namespace

Shell stretch_between(const std::vector<Real> &from, const std::vector<Real> &to, Index dim)
{
  if (from == to) return {1, 1};
  const auto as_matrix = [dim](const std::vector<Real> &map) {
    Matrix M = Matrix::identity(dim);
    for (Index i = 0; i < length(map); ++i) M(i / dim, i % dim) = map[i];
    return M;
  };
  const Matrix change = product(as_matrix(to), as_matrix(from.empty() ? from : inverse_map(from, dim)));
  Matrix square = product(change, change, Op::transpose);
  const std::vector<Real> values = diagonalize(square);
  return {std::sqrt(std::max(values.front(), 0.0)), std::sqrt(values.back())};
}

Problem sum_of(const Comm &comm, const Addend &first, const Addend &second, Real tolerance)
{
  const Index dim = first.problem.format.dim;
  const auto coordinates = [dim](const Points &points) { return splice(points, {dim, points.stride - dim}, nullptr, {}, 0); };
  Problem sum{{dim}, coordinates(first.problem.targets), coordinates(first.problem.sources), first.problem.one_set, nullptr};
  std::vector<Term> terms;
  bool real = true, symmetric = true, hermitian = is_complex, radial = true;
  for (const Addend *addend : {&first, &second}) {
    if (addend->weight == Scalar(0)) continue;
    terms.push_back(attach(comm, *addend, sum));
    terms.back().stretch = stretch_between(addend->map, first.map, dim);
    const Problem &problem = addend->problem;
    real = real && std::imag(addend->weight) == 0 && comm.all(is_real(addend->left) && is_real(addend->right));
    symmetric =
        symmetric && (problem.symmetry == Symmetry::symmetric || (problem.symmetry != Symmetry::none && problem.kernel->traits.real));
    hermitian = hermitian && problem.symmetry == Symmetry::hermitian;
    radial = radial && problem.kernel->traits.is_radial();
  }
  attach_radii(first, second, sum);
  const bool has_one_record_set = sum.one_set && comm.all(sum.targets.records == sum.sources.records);
  if (has_one_record_set) sum.symmetry = hermitian && real ? Symmetry::hermitian : symmetric ? Symmetry::symmetric : Symmetry::none;
  const KernelTraits traits = traits_of_sum(terms, has_one_record_set, real);
  if (radial && sum.format.data_width == 0) {
    const Domain domain = sum.domain(comm);
    comm.together([&] { sum.kernel = one_table(terms, traits, domain, tolerance); });
  }
  if (!sum.kernel) sum.kernel = std::make_shared<SumKernel>(traits, std::move(terms));
  return sum;
}

void keep_numbers(Problem &problem, const Choice &choice)
{
  KernelTraits traits = problem.kernel->traits;
  if (traits.is_stationary() && choice.has_whole_nodes) return;
  traits.formula.reset(), traits.reads_records = traits.belongs_to_points = true;
  traits.distributed = traits.distributed && !choice.has_left_its_processes;
  if (!choice.has_whole_nodes) traits.components = 1;
  if (!choice.is_principal) traits.symmetric = traits.definite = false, traits.tail_degree.reset();
  problem.kernel = std::make_shared<RenumberedKernel>(traits, problem.kernel, problem.format.dim + problem.format.data_width);
  const std::vector<Real> targets(choice.targets.begin(), choice.targets.end()), sources(choice.sources.begin(), choice.sources.end());
  problem.add_data(targets.data(), sources.data(), {0, 1}, 1);
}

} // namespace h2
