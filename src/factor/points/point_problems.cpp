#include "factor/points/point_problems.hpp"

#include "factor/points/lanes.hpp"

#include <numeric>

namespace h2 {

namespace {

constexpr Real unheard = 1e200; // the nugget of a point that fills an empty place

// Far from a cell only the smooth part of a field tells about it, and fewer points show that. The first 2, 4 and 8 of a box cover it, so
// each such doubling counts as further away. These are the factors of the squared distances.
constexpr std::array<Real, 9> handicaps = {1, 1, 1.5, 1.5, 2.25, 2.25, 2.25, 2.25, 3.375};

// Room for so many values, from the start of a cache line.
Real *aligned(Buffer<Real> &values, Index count)
{
  if (length(values) < count + lanes::count) values = Buffer<Real>(count + lanes::count);
  return values.data() + (-reinterpret_cast<std::uintptr_t>(values.data()) / sizeof(Real)) % lanes::count;
}

} // namespace

PointProblems::PointProblems(const Kernel &kernel, const ClusterTree &tree, const PerCell<PointBox> &boxes, Index neighbors,
                             std::function<void(Index, const PointTerm &)> receive)
    : kernel_(kernel), tree_(tree), boxes_(boxes), dim_(tree.format().dim), neighbors_(neighbors), receive_(std::move(receive))
{
}

// Returns the places of the cell's own points, which come last.
Range PointProblems::list_candidates(Index cell, std::span<const Index> nearest)
{
  const auto rank_of = [&](Index t) { return std::pair(tree_.cell(t).band, t); };
  const auto rank = rank_of(cell);
  const auto before = [&](Index s) { return rank_of(s) > rank ? boxes_[s].kept : boxes_[s].points.size(); };
  Index count = before(cell);
  for (const Index s : nearest) count += before(s);
  const Index stride = count + lanes::count;
  fields_.resize((dim_ + 2) * stride), candidates_.resize(stride), space_.resize(stride + lanes::count);
  Index first = 0;
  const auto list = [&](Index s) {
    const PointsView points = boxes_[s].points.view().slice({0, before(s)});
    for (Index k = 0; k <= dim_; ++k)
      for (Index i = 0; i < points.size; ++i) fields_[k * stride + first + i] = points[i][k];
    for (Index i = 0; i < points.size; ++i) fields_[(dim_ + 1) * stride + first + i] = handicaps[std::min(i, length(handicaps) - 1)];
    std::copy_n(points.ids, points.size, &candidates_[first]);
    first += points.size;
  };
  std::ranges::for_each(nearest, list);
  list(cell);
  return {count - boxes_[cell].eliminated(), boxes_[cell].eliminated()};
}

void PointProblems::add(Index item, Index cell, std::span<const Index> nearest)
{
  const Range own = list_candidates(cell, nearest.first(std::min(length(nearest), cells_for(neighbors_, dim_))));
  const Index stride = length(candidates_), size = neighbors_ + own.size;
  const Real unit = std::pow(tree_.cell(cell).bounds.diameter(), 2) + 1e-200;
  Real square = std::clamp(reach_, 0.01, 100.0) * unit;
  places_.resize(std::max(stride, size));
  const Index found = lanes::choose_nearest({fields_.data(), &fields_[(dim_ + 1) * stride], dim_, own.first, stride}, own, neighbors_,
                                            square, space_.data(), places_.data());
  reach_ = square / unit;
  std::fill(&places_[found], &places_[neighbors_], own.first);
  std::iota(&places_[neighbors_], places_.data() + size, own.first);

  Waiting &problem = waiting_[waiting_count_++];
  problem.item = item;
  problem.positions.resize(size), problem.fields.resize((dim_ + 1) * size);
  for (Index j = 0; j < size; ++j) problem.positions[j] = candidates_[places_[j]];
  for (Index k = 0; k <= dim_; ++k)
    for (Index j = 0; j < size; ++j) problem.fields[k * size + j] = fields_[k * stride + places_[j]];
  std::fill(&problem.fields[dim_ * size + found], &problem.fields[dim_ * size + neighbors_], unheard);
  if (waiting_count_ == lanes::count) finish();
}

void PointProblems::finish()
{
  if (waiting_count_ == 0) return;
  Index size = 0;
  for (Index lane = 0; lane < waiting_count_; ++lane) size = std::max(size, round_up(length(waiting_[lane].positions), lanes::tile));
  const Index last = size - neighbors_;
  Real *records = aligned(records_, (dim_ + 1) * size * lanes::count), *matrix = aligned(matrix_, lanes::values_for(size));
  for (Index lane = 0; lane < lanes::count; ++lane) {
    const Waiting &problem = waiting_[std::min(lane, waiting_count_ - 1)];
    const Index own_size = length(problem.positions);
    for (Index k = 0; k <= dim_; ++k) {
      const Real *from = &problem.fields[k * own_size];
      Real *to = records + k * size * lanes::count + lane;
      for (Index j = 0; j < own_size; ++j) to[j * lanes::count] = from[j];
      for (Index j = own_size; j < size; ++j) to[j * lanes::count] = k < dim_ ? from[0] : unheard;
    }
  }
  // The precisions follow the weights, so that one transposition parts the lanes.
  const Index count = (size + 1) * last;
  Real *weights = aligned(weights_, count * lanes::count);
  lanes::square_distances(records, dim_, size, matrix);
  kernel_.evaluate_squares(matrix, lanes::values_for(size));
  lanes::condition_last(matrix, records + dim_ * size * lanes::count, size, last, weights + size * last * lanes::count, weights);
  const simd::RealView by_lane(aligned(by_lane_, count * lanes::count), count, lanes::count);
  simd::transpose({weights, lanes::count, count}, by_lane);
  for (Index lane = 0; lane < waiting_count_; ++lane) {
    const std::vector<Index> &positions = waiting_[lane].positions;
    const Real *own = by_lane.column(lane);
    receive_(waiting_[lane].item, {positions, own + size * last, {own, length(positions), length(positions) - neighbors_, size}});
  }
  waiting_count_ = 0;
}

} // namespace h2
