// Loops over all data or all targets, on the threads. Their results do not depend on the number of threads.
#pragma once

#include "core/dense.hpp"
#include "core/threads.hpp"

#include <numeric>

namespace h2::gp {

#ifdef __SANITIZE_THREAD__
constexpr Index points_a_run = 128; // so that the loops over cells, too, run on threads at the sizes that it can afford
#else
constexpr Index points_a_run = 2048; // which take some tens of microseconds
#endif

template <class Work>
void for_points(Index count, Work &&work)
{
  parallel_for(count, work, points_a_run);
}

// item(i) for each i.
template <class Item>
auto list_of(Index count, Item &&item)
{
  std::vector<std::decay_t<decltype(item(count))>> list;
  resize_on_threads(list, count);
  for_points(count, [&](Index i) { list[i] = item(i); });
  return list;
}

// result(run) for the runs that cover the indices.
template <class Result>
auto list_of_runs(Index count, Result &&result)
{
  return h2::list_of_runs(count, points_a_run, result);
}

template <class Part>
Real sum_of_runs(Index count, Part &&part)
{
  const std::vector<Real> parts = list_of_runs(count, part);
  return std::accumulate(parts.begin(), parts.end(), 0.0);
}

template <class Term>
Real sum_of(Index count, Term &&term)
{
  return sum_of_runs(count, [&](Range run) {
    Real sum = 0;
    for (const Index i : each(run)) sum += term(i);
    return sum;
  });
}

template <class T>
std::vector<T> joined(const std::vector<std::vector<T>> &parts)
{
  std::vector<Index> firsts{0};
  for (const std::vector<T> &part : parts) firsts.push_back(firsts.back() + length(part));
  std::vector<T> all;
  resize_on_threads(all, firsts.back());
  parallel_for(length(parts), [&](Index k) { std::ranges::copy(parts[k], all.begin() + firsts[k]); });
  return all;
}

template <class Condition>
std::vector<Index> indices_where(Index count, Condition &&holds)
{
  return joined(list_of_runs(count, [&](Range run) {
    std::vector<Index> found;
    for (const Index i : each(run))
      if (holds(i)) found.push_back(i);
    return found;
  }));
}

// The chosen rows of a table.
template <class T>
std::vector<T> rows_at(const std::vector<T> &table, Index width, std::span<const Index> rows)
{
  std::vector<T> chosen;
  resize_on_threads(chosen, width * length(rows));
  for_points(length(rows), [&](Index i) { std::copy_n(table.begin() + rows[i] * width, width, chosen.begin() + i * width); });
  return chosen;
}

// The indices in their stable order. A sample of them cuts the order into pieces, and each thread sorts some of those.
template <class Precedes>
std::vector<Index> order_of(Index count, Precedes &&precedes)
{
  const auto comes_first = [&](Index a, Index b) { return a < b ? !precedes(b, a) : precedes(a, b); };
  const Index step = std::max(points_a_run, count / points_a_run);
  std::vector<Index> cuts = list_of(count / step, [&](Index k) { return k * step; });
  std::ranges::sort(cuts, comes_first);
  std::vector<std::vector<std::vector<Index>>> dealt(thread_count(), std::vector<std::vector<Index>>(cuts.size() + 1));
  parallel_for(length(dealt), [&](Index part) {
    for (Index i = count * part / length(dealt); i < count * (part + 1) / length(dealt); ++i)
      dealt[part][std::ranges::upper_bound(cuts, i, comes_first) - cuts.begin()].push_back(i);
  });
  std::vector<std::vector<Index>> pieces(cuts.size() + 1);
  parallel_for(length(pieces), [&](Index k) {
    for (const auto &part : dealt) pieces[k].insert(pieces[k].end(), part[k].begin(), part[k].end());
    std::ranges::sort(pieces[k], comes_first);
  });
  return joined(pieces);
}

// Frees what the items own. It cannot be interrupted, so a destructor may call it.
template <class T>
void empty_on_threads(std::vector<T> &items)
{
  const Scoped is_not_interrupted(ledger::may_refuse, false);
  for_points(length(items), [&](Index i) { items[i] = T(); });
}

// The rest is for blocks of a few long vectors, as rows.

inline Matrix zero_vectors(Index count, Index size)
{
  Matrix X(count, size);
  parallel_runs(size, points_a_run, [&](Range run) { set_zero(X.view().columns(run)); });
  return X;
}

inline void copy_vectors(ConstView X, View Y)
{
  parallel_runs(X.cols, points_a_run, [&](Range run) { copy(X.columns(run), Y.columns(run)); });
}

inline Matrix copy_of_vectors(ConstView X)
{
  Matrix Y(X.rows, X.cols);
  copy_vectors(X, Y);
  return Y;
}

// X Y^T.
inline Matrix inner_products(ConstView X, ConstView Y)
{
  Matrix G = Matrix::zeros(X.rows, Y.rows);
  for (const Matrix &part : list_of_runs(X.cols, [&](Range run) { return product(X.columns(run), Y.columns(run), Op::transpose); }))
    add(1, part, G);
  return G;
}

// Y += alpha A X.
inline void add_combinations(Real alpha, ConstView A, ConstView X, View Y)
{
  parallel_runs(X.cols, points_a_run, [&](Range run) { multiply_add(alpha, A, X.columns(run), Op::plain, Y.columns(run)); });
}

inline Matrix combinations(ConstView A, ConstView X)
{
  Matrix Y(A.rows, X.cols);
  parallel_runs(X.cols, points_a_run, [&](Range run) { multiply(A, X.columns(run), Op::plain, Y.view().columns(run)); });
  return Y;
}

inline Real squared_length(ConstView X)
{
  return sum_of_runs(X.cols, [&](Range run) { return squared_norm(X.columns(run)); });
}

} // namespace h2::gp
