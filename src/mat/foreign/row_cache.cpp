#include "mat/foreign/row_cache.hpp"

namespace h2 {

void RowCache::acquire(const DenseRows &B, PointsView rows, PointsView cols)
{
  if (B.comm.size() == 1) return;
  places_.resize(B.values.cols, -1);
  for (const Index id : std::span(cols.ids, cols.size))
    if (places_[id] < 0) places_[id] = length(col_ids_), col_ids_.push_back(id);
  for (const Index id : std::span(rows.ids, rows.size))
    if (!B.local().contains(id) && rows_.try_emplace(id).second) row_ids_.push_back(id);

  constexpr Index entries_at_once = 1 << 20; // messages are copied on their way
  for (auto next = row_ids_.begin();;) {
    std::vector<Index> batch;
    for (Index entries = 0; next != row_ids_.end() && entries < entries_at_once; ++next)
      if (const Index missing = length(col_ids_) - length(rows_[*next]); missing > 0) batch.push_back(*next), entries += missing;
    if (B.comm.all(batch.empty())) return;
    fetch(B, batch);
  }
}

// A question is the columns, and then each row with the number of them that it has already.
void RowCache::fetch(const DenseRows &B, const std::vector<Index> &row_ids)
{
  Mail questions, answers;
  for (const Index id : row_ids) questions.try_emplace(owner_in(B.offsets, id));
  for (auto &[owner, letter] : questions) Packer(letter).operator()(col_ids_);
  for (const Index id : row_ids) Packer(questions[owner_in(B.offsets, id)]).operator()(id, length(rows_[id]));
  std::vector<Scalar> values;
  for (const auto &[asker, bytes] : B.comm.deliver(std::move(questions))) {
    Unpacker in(bytes);
    for (const auto cols = in.take<std::vector<Index>>(); !in.done();) {
      const auto id = in.take<Index>(), known = in.take<Index>();
      values.resize(cols.size() - known);
      std::transform(cols.begin() + known, cols.end(), values.begin(), [&](Index j) { return B.values(id - B.local().first, j); });
      Packer(answers[asker]).operator()(id, values);
    }
  }
  for (const auto &[answerer, bytes] : B.comm.deliver(std::move(answers)))
    for (Unpacker in(bytes); !in.done();) {
      std::vector<Scalar> &row = rows_[in.take<Index>()];
      in(values);
      row.reserve(col_ids_.size());
      row.insert(row.end(), values.begin(), values.end());
    }
}

void RowCache::end_loan()
{
  const Mark loan = loans_.back();
  loans_.pop_back();
  for (; length(row_ids_) > loan.rows; row_ids_.pop_back()) rows_.erase(row_ids_.back());
  for (; length(col_ids_) > loan.cols; col_ids_.pop_back()) places_[col_ids_.back()] = -1;
  for (auto &[id, row] : rows_) {
    row.resize(std::min(length(row), loan.cols));
    if (row.capacity() > row.size() + row.size() / 4) row.shrink_to_fit();
  }
}

void RowCache::fill(const DenseRows &B, PointsView rows, PointsView cols, View block) const
{
  const Range local = B.local();
  for (Index j = 0; j < cols.size; ++j)
    for (Index i = 0; i < rows.size; ++i)
      if (local.contains(rows.ids[i])) block(i, j) = B.values(rows.ids[i] - local.first, cols.ids[j]);
  for (Index i = 0; i < rows.size; ++i) {
    if (local.contains(rows.ids[i])) continue;
    const auto row = rows_.find(rows.ids[i]);
    for (Index j = 0; j < cols.size; ++j) {
      if (row == rows_.end() || places_[cols.ids[j]] < 0)
        throw Error(Fault::unsupported, text("Entry (", rows.ids[i], ", ", cols.ids[j], ") of the source matrix is on another process, ",
                                             "and reading entries is not collective. Use MatConvert() to MATDENSE, or products"));
      block(i, j) = row->second[places_[cols.ids[j]]];
    }
  }
}

} // namespace h2
