#include "gp/local_likelihood.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "gp/system.hpp"

namespace h2::gp {

namespace {

void gather_columns(ConstView from, std::span<const Index> columns, View to)
{
  for (Index j = 0; j < length(columns); ++j) std::copy_n(from.column(columns[j]), from.rows, to.column(j));
}

void add_to_columns(ConstView from, std::span<const Index> columns, View to)
{
  for (Index j = 0; j < length(columns); ++j)
    for (Index i = 0; i < from.rows; ++i) to(i, columns[j]) += from(i, j);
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
  LocalProblems(const Data &data, const Covariance &covariance)
      : data_(data), covariance_(covariance), records_(covariance.records(data.positions)), noise_(covariance.with_nugget(data.noise)),
        count_(length(covariance.variables()))
  {
  }

  // Returns the group's rows of V.
  Matrix add_group(const Conditioning::Group &group, Real weight, Sums &sums) const
  {
    const Index m = length(group.members), own = group.own.size, neighbours = m - own, sides = data_.sides.rows();
    const Points points = select(records_, group.members);
    const Scratch L(m, m);
    covariance_.fill_with_noise(points, noise_, L);
    if (!cholesky(L)) throw_singular();

    Matrix V = Matrix::zeros(own, m);
    for (Index i = 0; i < own; ++i) {
      V(i, neighbours + i) = 1;
      sums.log_determinant() += 2 * weight * std::log(std::real(L(neighbours + i, neighbours + i)));
    }
    solve_lower_from_right(L, Op::plain, V);

    const Scratch stack(count_ * own + sides, m);
    const View E = rows_of(stack, {count_ * own, sides});
    gather_columns(data_.sides, group.members, E);
    covariance_.differentiate({0, count_}, points, points, [&](Index i, ConstView derivative) {
      multiply(V, derivative, Op::plain, rows_of(stack, {i * own, own}));
    });
    if (count_ > 0 && covariance_.variables().back().kind == Kind::nugget) {
      const View last = rows_of(stack, {(count_ - 1) * own, own});
      set_zero(last);
      add(covariance_.parameters().nugget, V, last);
    }
    solve_lower_from_right(L, Op::transpose, stack);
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
  Points records_;
  std::vector<Real> noise_;
  Index count_; // of the variables
};

// The coarsest groups, which are few and unlike each other, all count.
Real weight_of(const Conditioning::Group &group, Index size, Index thinning)
{
  if (thinning == 1 || group.own.first < size / (2 * thinning)) return 1;
  return random_below(thinning, hash(group.own.first)) == 0 ? static_cast<Real>(thinning) : 0;
}

} // namespace

Evaluation local_likelihood(const Team &team, const Data &data, const Covariance &covariance, const Conditioning &conditioning,
                            Index thinning, SparseFactor *factor)
{
  const Index count = length(covariance.variables());
  const LocalProblems problems(data, covariance);
  Sums total(data.sides.rows(), count);
  std::vector<Matrix> parts(conditioning.batches.size());
  team.share(length(parts), 32 * thinning, [&](Index b) {
    Sums sums(data.sides.rows(), count);
    for (const Conditioning::Group &group : conditioning.batches[b].groups) {
      const Real weight = weight_of(group, data.size(), thinning);
      if (weight == 0) continue;
      Matrix rows = problems.add_group(group, weight, sums);
      if (factor != nullptr) factor->rows[b].push_back(std::move(rows));
    }
    parts[b] = std::move(sums.values);
  });
  for (const Matrix &part : parts) add(1, part, total.values);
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
    if (factor != nullptr) factor->traces.push_back(std::real(total.trace(i)));
  }
  if (factor != nullptr) factor->log_determinant = std::real(total.log_determinant());
  return result;
}

Matrix SparseFactor::precision_times(const Team &team, ConstView B) const
{
  Matrix X = Matrix::zeros(B.rows, B.cols);
  for (Index b = 0; b < length(rows); ++b)
    for (Index g = 0; g < length(rows[b]); ++g) {
      const std::vector<Index> &members = conditioning_.batches[b].groups[g].members;
      const Matrix &V = rows[b][g];
      const Scratch local(B.rows, V.cols()), Z(B.rows, V.rows());
      gather_columns(B, members, local);
      multiply(local, V, Op::transpose, Z);
      multiply(Z, V, Op::plain, local);
      add_to_columns(local, members, X);
    }
  team.sum(X);
  return X;
}

// Batch after batch, each by its owner, who then tells the others.
Matrix SparseFactor::solve(const Team &team, ConstView Z) const
{
  Matrix B = Matrix::zeros(Z.rows, Z.cols);
  const std::span<const Index> order = conditioning_.order;
  for (Index b = 0; b < length(rows); ++b) {
    const auto &[places, groups] = conditioning_.batches[b];
    Matrix solved = Matrix::zeros(Z.rows, places.size);
    for (Index g = 0; g < length(groups); ++g) {
      const auto &[own, members] = groups[g];
      const ConstView V = rows[b][g];
      const Index neighbours = V.cols - own.size;
      const Scratch known(Z.rows, neighbours);
      const View unknown = solved.view().columns(own.first - places.first, own.size);
      gather_columns(B, std::span(members).first(neighbours), known);
      copy(Z.columns(own), unknown);
      multiply_add(-1, known, V.columns(0, neighbours), Op::transpose, unknown);
      solve_lower_from_right(V.columns(neighbours, own.size), Op::transpose, unknown);
      add_to_columns(unknown, order.subspan(own.first, own.size), B);
    }
    team.sum(solved);
    if (!team.owns(b)) add_to_columns(solved, order.subspan(places.first, places.size), B);
  }
  return B;
}

} // namespace h2::gp
