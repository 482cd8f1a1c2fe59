#include "mat/shared/repeated_blocks.hpp"

#include "core/cross.hpp"
#include "core/random.hpp"
#include "mat/shared/batch.hpp"

namespace h2 {

// Large skeletons see each other through far fewer points. Random combinations of the columns find those.
void RepeatedBlocks::Shape::evaluate(const Kernel &kernel, const Place &offset)
{
  constexpr Index large = 150, panel = 64;
  const Index k = skeleton->rank();
  Points other;
  translate(skeleton->points, offset, other);
  kernel.fill(skeleton->points, other, left.reshape(k, k));
  if (!is_complex && k >= simd::padding && k < large) mirror = copy_of(left, Op::transpose);
  if (k < large || offset == Place{}) return;
  Cross cross(k, 2 * k / 5);
  const Scratch sketch(k, panel);
  std::vector<Real> factors(k);
  for (Index round = 0; !cross.is_full() && (round == 0 || !cross.taken().empty()); ++round) {
    for (Index j = 0; j < k; ++j) factors[j] = random_normal(hash(round, j));
    set_zero(sketch);
    for (Index j = 0; j < k; j += panel) // each run of columns starts at another
      simd::fold(as_real(left.view().columns(j, std::min(panel, k - j))), &factors[j], random_below(panel, hash(j, round)),
                 as_real(View(sketch)));
    cross.absorb(sketch, skeleton->block_error, 0.02);
  }
  if (cross.is_full()) return;
  right.reshape(k, cross.rank());
  for (Index p = 0; p < cross.rank(); ++p) copy(left.view().block(cross.pivots()[p], 0, 1, k), right.view().columns(p, 1), Op::transpose);
  solve_lower_from_right(cross.lower(), Op::transpose, right);
  left = Matrix(cross.left());
  is_factored = true;
}

void RepeatedBlocks::Shape::apply(bool transposed, ConstView x, std::span<const Range> from, View y, std::span<const Range> to) const
{
  if (x.rows == 1 && mirror.rows() > 0)
    return simd::multiply_each(as_real((transposed ? mirror : left).view()), as_real(x).data, from, as_real(y).data, to);
  const Batch X(length(to) * x.rows, left.rows()), middle(X.rows, right.cols()), Y(X.rows, left.rows());
  pack(x, from, X);
  if (is_factored) {
    multiply(X, transposed ? left : right, Op::plain, middle);
    multiply(middle, transposed ? right : left, Op::transpose, Y);
  } else multiply(X, left, transposed ? Op::plain : Op::transpose, Y);
  unpack_add(Y, to, y);
}

void RepeatedBlocks::Direction::add(Index shape, bool transposed, Range from, Range to)
{
  Uses &own = uses[{shape, transposed}];
  own.from.push_back(from);
  own.to.push_back(to);
}

void RepeatedBlocks::Direction::sort()
{
  for (auto &[shape, own] : uses) {
    std::vector<std::array<Index, 2>> firsts;
    for (Index i = 0; i < length(own.to); ++i) firsts.push_back({own.to[i].first, own.from[i].first});
    std::ranges::sort(firsts);
    const Index before = length(targets);
    for (Index i = 0; i < length(own.to); ++i) {
      targets.push_back(own.to[i].first = firsts[i][0]);
      own.from[i].first = firsts[i][1];
    }
    std::inplace_merge(targets.begin(), targets.begin() + before, targets.end());
    targets.erase(std::unique(targets.begin(), targets.end()), targets.end());
  }
}

void RepeatedBlocks::add(const Sharing &sharing, const Cell &row, const Cell &col, Index band, Range rows, Range cols, bool mirrored)
{
  const Place own = sharing.corner_of(row), other = sharing.corner_of(col);
  const bool transposed = other < own;
  Place offset{};
  for (Index k = 0; k < length(offset); ++k) offset[k] = transposed ? own[k] - other[k] : other[k] - own[k];
  const auto [place, is_new] = numbers_.try_emplace({row.band, offset}, length(shapes_));
  if (is_new) shapes_.push_back({sharing.skeleton_of(row)});
  Direction &forward = sets_[{band, row.band}][0];
  forward.add(place->second, transposed, cols, rows);
  if (mirrored) forward.add(place->second, !transposed, rows, cols);
}

void RepeatedBlocks::finish(const Kernel &kernel, bool may_be_transposed)
{
  const std::vector<std::pair<std::pair<Index, Place>, Index>> numbers(numbers_.begin(), numbers_.end());
  parallel_for(length(numbers), [&](Index i) { shapes_[numbers[i].second].evaluate(kernel, numbers[i].first.second); });
  for (auto &[bands, directions] : sets_) {
    auto &[forward, backward] = directions;
    if (may_be_transposed)
      for (const auto &[shape, own] : forward.uses) backward.uses[{shape.first, !shape.second}] = {own.to, own.from};
    forward.sort(), backward.sort();
  }
}

Index RepeatedBlocks::entry_count() const
{
  Index sum = 0;
  for (const Shape &shape : shapes_) sum += shape.left.view().count() + shape.right.view().count();
  return sum;
}

Index RepeatedBlocks::bytes() const
{
  Index sum = entry_count() * Index{sizeof(Scalar)};
  for (const Shape &shape : shapes_) sum += shape.mirror.bytes();
  for (const auto &[bands, directions] : sets_)
    for (const Direction &direction : directions)
      for (const auto &[shape, own] : direction.uses) sum += 2 * Index{sizeof(Range)} * length(own.to);
  return sum;
}

// A thread takes a run of targets through all the offsets. Each target has about half of those.
void RepeatedBlocks::apply(const Direction &direction, ConstView x, View y) const
{
  const Index count = length(direction.targets), k = direction.uses.begin()->second.to.front().size;
  const Index batch = batch_size(k, x.rows), threads = thread_count();
  const Index runs = round_up((count + 2 * batch - 1) / (2 * batch), threads);
  parallel_runs(count, (count + runs - 1) / runs, [&](Range run) {
    for (const auto &[shape, own] : direction.uses) {
      const Index first = std::ranges::lower_bound(own.to, direction.targets[run.first], {}, &Range::first) - own.to.begin();
      const Index size = std::ranges::upper_bound(own.to, direction.targets[run.end() - 1], {}, &Range::first) - own.to.begin() - first;
      if (size > 0)
        shapes_[shape.first].apply(shape.second, x, std::span(own.from).subspan(first, size), y, std::span(own.to).subspan(first, size));
    }
  });
}

void RepeatedBlocks::apply(Index band, bool transposed, ConstView x, View y) const
{
  for (const auto &[bands, directions] : sets_)
    if (bands.first < band) apply(directions[transposed ? 1 : 0], x, y);
}

} // namespace h2
