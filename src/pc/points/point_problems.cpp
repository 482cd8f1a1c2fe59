#include "pc/points/point_problems.hpp"

#include "pc/points/lanes.hpp"

namespace h2 {

namespace {

Real *on_cache_line(std::vector<Real> &values)
{
  return values.data() + (-reinterpret_cast<std::uintptr_t>(values.data()) / sizeof(Real)) % lanes::count;
}

} // namespace

PointProblems::PointProblems(const Kernel &kernel, const ClusterTree &tree, const PerCell<PointBox> &boxes, Index size,
                             std::function<void(Index, const PointTerm &)> receive)
    : kernel_(kernel), tree_(tree), boxes_(boxes), dim_(tree.format().dim), size_(size), receive_(std::move(receive)),
      records_(((dim_ + 1) * size + 1) * lanes::count), matrix_(lanes::values_for(size) + lanes::count),
      weights_((size + 1) * lanes::count), positions_(size * lanes::count)
{
}

// The cell's own points come first.
void PointProblems::list_candidates(Index cell, std::span<const Index> nearest)
{
  const Index band = tree_.cell(cell).band;
  const auto is_left = [&](Index s) { return tree_.cell(s).band > band ? boxes_[s].kept : boxes_[s].points.size(); };
  Index count = is_left(cell);
  for (const Index s : nearest) count += is_left(s);
  const Index padded = round_up(count, lanes::count);
  fields_.resize((dim_ + 2) * padded), space_.resize(padded + lanes::count), candidates_.resize(padded), places_.resize(padded + 1);
  Real *priorities = &fields_[(dim_ + 1) * padded];
  Index first = 0;
  const auto list = [&](Index s) {
    const PointsView points = boxes_[s].points.view().slice({0, is_left(s)});
    for (Index k = 0; k < dim_ + 2; ++k)
      for (Index i = 0; i < points.size; ++i) fields_[k * padded + first + i] = points[i][k];
    std::copy_n(points.ids, points.size, &candidates_[first]);
    if (tree_.cell(s).band < band) std::fill_n(priorities + first, points.size, infinity);
    first += points.size;
  };
  list(cell);
  std::ranges::for_each(nearest, list);
  for (Index k = 0; k < dim_ + 2; ++k) std::fill_n(fields_.data() + k * padded + count, padded - count, 0.0);
}

void PointProblems::add(Index cell, std::span<const Index> nearest)
{
  constexpr Real unheard = 1e200; // the nugget of a point that fills an empty place
  const PointBox &box = boxes_[cell];
  list_candidates(cell, nearest.first(std::min(length(nearest), cells_for(size_))));
  const Index padded = length(candidates_);
  const lanes::Candidates candidates{fields_.data(), &fields_[(dim_ + 1) * padded], dim_, padded};
  Real square = std::pow(tree_.cell(cell).bounds.diameter(), 2) * static_cast<Real>(size_) / 48 + 1e-200;
  for (Index i = box.kept; i < box.points.size(); ++i) {
    const Index found = lanes::choose_nearest(candidates, box.points[i], box.priority(i), size_ - 1, square, space_.data(), places_.data());
    places_.resize(std::max(length(places_), size_));
    std::fill(places_.begin() + found, places_.begin() + size_, i);
    Real *to = on_cache_line(records_) + waiting_;
    for (Index k = 0; k <= dim_; ++k, to += size_ * lanes::count)
      for (Index j = 0; j < size_; ++j) to[j * lanes::count] = fields_[k * padded + places_[j]];
    for (Index j = found; j + 1 < size_; ++j) to[(j - size_) * lanes::count] = unheard;
    for (Index j = 0; j < size_; ++j) positions_[j * lanes::count + waiting_] = candidates_[places_[j]];
    if (++waiting_ == lanes::count) finish();
  }
}

void PointProblems::finish()
{
  if (waiting_ == 0) return;
  Real *coordinates = on_cache_line(records_), *nuggets = coordinates + dim_ * size_ * lanes::count;
  Real *matrix = on_cache_line(matrix_), *weights = on_cache_line(weights_), variances[lanes::count];
  lanes::square_distances(coordinates, dim_, size_, matrix);
  kernel_.evaluate_squares(matrix, lanes::values_for(size_));
  lanes::condition_last(matrix, nuggets, size_, variances, weights);
  for (Index lane = 0; lane < waiting_; ++lane)
    receive_(done_++, {variances[lane], nuggets[(size_ - 1) * lanes::count + lane], &positions_[lane], weights + lane, lanes::count});
  waiting_ = 0;
}

} // namespace h2
