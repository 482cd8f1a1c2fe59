#include "gp/local_likelihood.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "factor/points/point_order.hpp"
#include "gp/system.hpp"
#include "tree/splitting.hpp"

#include <numeric>

namespace h2::gp {

namespace {

// The few coarse points decide the lengths and variances, so they get more.
Index neighbour_count(Index coarser, Index size, Index finest)
{
  constexpr Real growth = 1.0 / 6; // with which a band's flops are as the root of its points, and so add up to a few times the finest's
  constexpr Real most = 2.5;       // beyond which the first steps' sample, which holds all coarse points, gets dear
  const Real count = static_cast<Real>(finest) * std::min(most, std::pow(share_of(size, coarser), growth));
  return round_up(std::lround(count), simd::padding);
}

// Where too few points come before a cell, its term is filled up with copies of its own.
std::vector<Index> members_of(const PointTerm &term)
{
  const std::span<const Index> own = term.positions.last(term.weights.cols);
  std::vector<Index> members;
  members.reserve(term.positions.size());
  std::ranges::remove_copy(term.positions.first(term.positions.size() - own.size()), std::back_inserter(members), own[0]);
  members.insert(members.end(), own.begin(), own.end());
  return members;
}

// What the groups add up, in one array. Y is the data's sides.
class Sums {
public:
  Sums(Index sides, Index variables)
      : values(Matrix::zeros(1, 1 + variables * (1 + variables) + (1 + variables) * sides * sides)), sides_(sides), variables_(variables)
  {
  }

  Matrix values;

  Scalar &log_determinant() { return values(0, 0); }
  Scalar &trace(Index i) { return values(0, 1 + i); }
  View information() { return {values.data() + 1 + variables_, variables_, variables_}; }
  View gram() { return form(variables_); } // Y A^-1 Y^T
  View form(Index i)                       // Y A^-1 A' A^-1 Y^T, or a matrix with the same symmetric part
  {
    return {values.data() + 1 + variables_ * (1 + variables_) + i * sides_ * sides_, sides_, sides_};
  }

private:
  Index sides_, variables_;
};

// A group's term is the log density of all its members less that of its neighbours. With A = L L^T on the members, that leaves
// of B = L^-1 A' L^-T only the rows of the group's own points, whose entries among the neighbours count twice.
class LocalProblems {
public:
  LocalProblems(const Data &data, const Covariance &covariance, const Conditioning &conditioning)
      : data_(data), covariance_(covariance), rows_(conditioning.rows), count_(length(covariance.variables())), sole_variance_(count_)
  {
    const std::vector<Variable> &variables = covariance.variables();
    if (covariance.parameters().terms.size() == 1)
      sole_variance_ = std::ranges::find(variables, Kind::variance, &Variable::kind) - variables.begin();
  }

  // Returns the group's rows of V.
  Matrix add_group(const Conditioning::Group &group, Real weight, Sums &sums) const
  {
    const Index m = length(group.positions), own = group.own, neighbours = m - own, sides = data_.sides.rows();
    std::vector<Index> members(m);
    std::ranges::transform(group.positions, members.begin(), [&](Index position) { return rows_[position]; });
    const Points points = covariance_.records(select(data_.positions, members));
    const Scratch L(m, m);
    std::vector<Real> noise(m);
    covariance_.fill_lower(points, L);
    for (Index i = 0; i < m; ++i) L(i, i) += noise[i] = data_.noise[members[i]] + covariance_.parameters().nugget;
    if (!cholesky(L)) throw_singular();

    Matrix V = Matrix::zeros(own, m);
    for (Index i = 0; i < own; ++i) {
      V(i, neighbours + i) = 1;
      sums.log_determinant() += 2 * weight * std::log(std::real(L(neighbours + i, neighbours + i)));
    }
    solve_lower_from_right(L, Op::plain, V);

    const Scratch stack(count_ * own + sides, m);
    const View E = rows_of(stack, {count_ * own, sides});
    for (Index j = 0; j < m; ++j) std::copy_n(data_.sides.view().column(members[j]), sides, E.column(j));
    const auto own_rows = [&](Index i) { return rows_of(stack, {i * own, own}); };
    const auto take = [&](Index i, ConstView derivative) { multiply(V, derivative, Op::plain, own_rows(i)); };
    covariance_.differentiate({0, sole_variance_}, points, points, take);
    if (sole_variance_ < count_) { // whose derivative is A less the noise, and A becomes the identity
      covariance_.differentiate({sole_variance_ + 1, count_ - sole_variance_ - 1}, points, points, take);
      for (Index j = 0; j < m; ++j)
        for (Index i = 0; i < own; ++i) stack(sole_variance_ * own + i, j) = -noise[j] * V(i, j);
    }
    if (count_ > 0 && covariance_.variables().back().kind == Kind::nugget) {
      const View last = own_rows(count_ - 1);
      set_zero(last);
      add(covariance_.parameters().nugget, V, last);
    }
    solve_lower_from_right(L, Op::transpose, stack);
    for (Index i = 0; i < own && sole_variance_ < count_; ++i) stack(sole_variance_ * own + i, neighbours + i) += 1;
    add_products(rows_of(stack, {0, count_ * own}), E, own, weight, sums);
    return V;
  }

private:
  // B holds the own rows for each variable in turn, and E = Y L^-T.
  void add_products(ConstView B, ConstView E, Index own, Real weight, Sums &sums) const
  {
    const Index m = E.cols, neighbours = m - own;
    const ConstView own_sides = E.columns(neighbours, own);
    multiply_add(weight, own_sides, own_sides, Op::transpose, sums.gram());

    const Scratch flat(own * m, count_), doubled(own * m, count_), images(own, E.rows);
    for (Index i = 0; i < count_; ++i) {
      const View plain(flat.column(i), own, m), twice(doubled.column(i), own, m);
      copy(B.block(i * own, 0, own, m), plain);
      copy(plain, twice, Op::plain);
      scale(2, twice.columns(0, neighbours));
      for (Index k = 0; k < own; ++k) sums.trace(i) += weight * plain(k, neighbours + k);
      multiply(twice, E, Op::transpose, images);
      multiply_add(weight, own_sides, images, Op::plain, sums.form(i));
      for (Index j = 0; j <= i; ++j) sums.information()(i, j) += weight / 2 * dot(doubled.columns(i, 1), flat.columns(j, 1));
    }
  }

  const Data &data_;
  const Covariance &covariance_;
  const std::vector<Index> &rows_;
  Index count_;         // of the variables
  Index sole_variance_; // its place among them if there is one term, and else their count
};

// The coarsest groups, which are few and unlike each other, all count.
Real weight_of(const Conditioning::Group &group, Index size, Index thinning)
{
  if (thinning == 1 || group.coarser < size / (2 * thinning)) return 1;
  return random_below(thinning, hash(group.positions.back())) == 0 ? static_cast<Real>(thinning) : 0;
}

// A row of V is a column of weights, times the root of its precision.
void set_term(PointFactor &M, Index i, const Conditioning::Group &group, ConstView V)
{
  std::vector<Real> weights(V.count()), precisions(V.rows);
  for (Index j = 0; j < V.rows; ++j) {
    const Real root = std::real(V(j, V.cols - V.rows + j));
    precisions[j] = root * root;
    for (Index k = 0; k < V.cols; ++k)
      if (const Real weight = std::real(V(j, k)) / root; std::abs(weight) > epsilon) weights[j * V.cols + k] = weight;
  }
  M.set(i, {group.positions, precisions.data(), {weights.data(), V.cols, V.rows}});
}

} // namespace

Conditioning::Conditioning(const Team &team, PointsView records, Index dim, Index neighbours) : rows(records.size)
{
  const Comm &comm = team.comm;
  if (records.size <= largest_single_problem) {
    std::iota(rows.begin(), rows.end(), 0);
    if (team.owns(0)) groups.push_back({records.size, rows});
    return;
  }
  const PointsView own = records.slice(own_part(comm, records.size));
  tree = build_tree(comm, {dim, records.stride - dim}, bound_points(comm, dim, {own}), own, tip_size);
  std::copy_n(tree->points().ids, tree->points().size, rows.begin() + tree->positions().first);
  comm.sum_each(rows);

  // The neighbours follow from the places alone, so any definite kernel will do.
  const std::shared_ptr<const Kernel> kernel = Shape{KernelName::exponential, {}, dim}.values();
  PointOrder order(*tree, std::vector<Real>(tree->points().size, 1));
  for (Index before = 0; const PointOrder::Band &band : order.bands()) {
    const Index first = length(groups), coarser = before + (band.eliminated + 1) / 2;
    bands.push_back({first, length(band.cells)});
    groups.resize(first + band.cells.size());
    order.solve(*kernel, band, neighbour_count(coarser, records.size, neighbours), [&](Index i, const PointTerm &term) {
      groups[first + i] = {term.weights.cols, members_of(term), coarser};
    });
    before += band.eliminated;
    team.report();
  }
}

Evaluation local_likelihood(const Team &team, const Data &data, const Covariance &covariance, const Conditioning &conditioning,
                            Index thinning, LocalFactor *factor)
{
  constexpr Index groups_a_piece = 16, pieces_a_report = 64;
  const Index count = length(covariance.variables());
  const std::vector<Conditioning::Group> &groups = conditioning.groups;
  if (factor != nullptr) {
    std::vector<PointFactor::Shape> shapes(groups.size());
    for (Index i = 0; i < length(groups); ++i) shapes[i] = {length(groups[i].positions) - groups[i].own, groups[i].own};
    team.comm.together([&] { factor->M = std::make_unique<PointFactor>(*conditioning.tree, shapes, 1); });
  }
  const LocalProblems problems(data, covariance, conditioning);
  const Pieces pieces{length(groups), groups_a_piece};
  std::vector<Sums> parts(pieces.count(), Sums(data.sides.rows(), count));
  team.share(team.comm.max(pieces.count()) * team.comm.size(), pieces_a_report * thinning, [&](Index item) {
    const Index piece = item / team.comm.size();
    if (piece >= pieces.count()) return;
    for (const Index i : each(pieces[piece])) {
      const Real weight = weight_of(groups[i], data.size(), thinning);
      if (weight == 0) continue;
      const Matrix V = problems.add_group(groups[i], weight, parts[piece]);
      if (factor != nullptr) set_term(*factor->M, i, groups[i], V);
    }
  });
  if (factor != nullptr) factor->M->finish();
  Sums total(data.sides.rows(), count);
  for (const Sums &part : parts) add(1, part.values, total.values);
  team.sum(total.values);

  const BestTrend trend(total.gram());
  const Matrix sensitivity = trend.sensitivity(data);
  Evaluation result{trend.log_likelihood(data, std::real(total.log_determinant())),
                    false,
                    trend.misfit,
                    {},
                    Matrix(total.information()),
                    Matrix::zeros(count, count)};
  for (Index i = 0; i < count; ++i) {
    result.gradient.push_back(std::real(dot(sensitivity, total.form(i)) - total.trace(i)) / 2);
    for (Index j = 0; j < i; ++j) result.information(j, i) = result.information(i, j);
  }
  if (factor == nullptr) return result;
  factor->log_determinant = std::real(total.log_determinant());
  for (Index i = 0; i < count; ++i) factor->traces.push_back(std::real(total.trace(i)));
  for (Index k = 0; k < data.sides.rows(); ++k) factor->energies.push_back(std::real(total.gram()(k, k)));
  return result;
}

} // namespace h2::gp
