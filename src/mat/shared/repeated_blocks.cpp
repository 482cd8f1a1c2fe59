#include "mat/shared/repeated_blocks.hpp"

#include "core/cross.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"

#include <list>

namespace h2 {

namespace {

// Two skeletons see each other through far fewer points. A cross finds those, in panels of columns from all over the block.
exec::RepeatedMatrix block_between(const Kernel &kernel, const SharedSkeleton &skeleton, const Place &offset)
{
  const Index k = skeleton.rank(), panels = k / Cross::panel + 1;
  Points other, chosen(skeleton.points.stride);
  translate(skeleton.points, offset, other);
  const auto whole = [&] {
    Matrix block(k, k);
    kernel.fill(skeleton.points, other, block);
    return exec::RepeatedMatrix(std::move(block));
  };
  if (k <= 2 * simd::padding || offset == Place{}) return whole();
  Cross cross(k, k / 2); // past which the factors are larger than the block
  for (Index turn = 0; !cross.is_confirmed(); ++turn) {
    if (cross.is_full()) return whole();
    chosen.clear();
    for (Index j = turn % panels; j < k; j += panels) chosen.append(other, j);
    const Scratch panel(k, chosen.size());
    kernel.fill(skeleton.points, chosen, panel);
    cross.absorb(panel, skeleton.block_error / std::sqrt(panels));
  }
  chosen.clear();
  chosen.append(skeleton.points, cross.pivots());
  const Index rank = cross.rank(), padded = std::max(rank, simd::padding); // which the quickest product needs
  Matrix left = Matrix::zeros(k, padded), right = left;
  copy(cross.left(), left.view().columns(0, rank));
  kernel.fill(other, chosen, right.view().columns(0, rank));
  solve_lower_from_right(cross.lower(), Op::transpose, right.view().columns(0, rank));
  return {std::move(left), std::move(right)};
}

} // namespace

void RepeatedBlocks::Uses::add(const Sharing &sharing, const Cell &row, const Cell &col, Index band, Range rows, Range cols, bool mirrored)
{
  const Place own = sharing.corner_of(row), other = sharing.corner_of(col);
  const bool transposed = other < own;
  Place offset{};
  for (Index k = 0; k < length(offset); ++k) offset[k] = transposed ? own[k] - other[k] : other[k] - own[k];
  const auto use = [&](bool turned, Range from, Range to) {
    exec::Repeats::Group &group = groups_[{band, row.band, offset, turned, sharing.skeleton_of(row)}];
    group.from.push_back(from);
    group.to.push_back(to);
  };
  use(transposed, cols, rows);
  if (mirrored) use(!transposed, rows, cols);
}

void RepeatedBlocks::build(const Kernel &kernel, const std::vector<Uses> &parts, bool may_be_transposed)
{
  std::map<Uses::Key, std::vector<const exec::Repeats::Group *>> pieces;
  for (const Uses &part : parts)
    for (const auto &[key, group] : part.groups_) pieces[key].push_back(&group);

  std::map<Set *, std::list<exec::Repeats::Group>> wholes;
  std::vector<std::function<void()>> fills, joins;
  for (const auto &[key, groups] : pieces) {
    const auto [shape, is_new] = shapes_.try_emplace({key.cell_band, key.offset});
    if (is_new)
      fills.emplace_back([&kernel, &own = key, &matrix = shape->second] { matrix = block_between(kernel, *own.skeleton, own.offset); });
    exec::Repeats::Group &whole =
        wholes[&sets_[{key.band, key.cell_band}]].emplace_back(exec::Repeats::Group{&shape->second, key.transposed});
    fills.emplace_back([&whole, &all = groups] {
      for (const exec::Repeats::Group *group : all) {
        whole.from.insert(whole.from.end(), group->from.begin(), group->from.end());
        whole.to.insert(whole.to.end(), group->to.begin(), group->to.end());
      }
      whole.from.shrink_to_fit(), whole.to.shrink_to_fit();
      whole.sort();
    });
  }
  for (auto &[set, groups] : wholes)
    joins.emplace_back([may_be_transposed, own = set, &all = groups] {
      for (exec::Repeats::Group &whole : all) {
        if (may_be_transposed) own->backward.add({whole.matrix, !whole.transposed, whole.to, whole.from});
        own->forward.add(std::move(whole));
      }
    });
  for (const auto *tasks : {&fills, &joins}) parallel_for(length(*tasks), [&](Index i) { (*tasks)[i](); });
}

Index RepeatedBlocks::entry_count() const
{
  Index sum = 0;
  for (const auto &[key, matrix] : shapes_) sum += matrix.entry_count();
  return sum;
}

Index RepeatedBlocks::bytes() const
{
  Index sum = 0;
  for (const auto &[key, matrix] : shapes_) sum += matrix.bytes();
  for (const auto &[bands, set] : sets_) sum += set.forward.bytes() + set.backward.bytes();
  return sum;
}

void RepeatedBlocks::plan(exec::Plan &plan, Index band, bool transposed, Index x, Index y) const
{
  for (const auto &[bands, set] : sets_)
    if (bands.first < band) plan.steps.emplace_back(exec::AddRepeats{transposed ? &set.backward : &set.forward, x, y});
}

} // namespace h2
