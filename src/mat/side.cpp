#include "mat/side.hpp"

#include "core/threads.hpp"
#include "sys/execution.hpp"

namespace h2 {

namespace {

void place_points(PointsView from, Index slot, Points &to)
{
  if (to.size() < slot + from.size) {
    to.ids.resize(slot + from.size);
    to.records.resize(to.size() * to.stride);
  }
  std::copy_n(from.ids, from.size, to.ids.begin() + slot);
  if (from.stride == to.stride) std::copy_n(from.records, from.size * from.stride, to.records.begin() + slot * to.stride);
  else // a shared skeleton has no directions
    for (Index i = 0; i < from.size; ++i) std::copy_n(from[i], from.stride, to.records.begin() + (slot + i) * to.stride);
}

} // namespace

Side::Side(std::shared_ptr<const ClusterTree> tree, Cut leaves, PerCell<Basis> bases)
    : tree_(std::move(tree)), bases_(std::move(bases)), active_(tree_->partition()), skeleton_(tree_->partition()),
      points_(tree_->points().stride)
{
  assign_slots(leaves);
  fill_slots();
}

Side::Side(std::shared_ptr<const ClusterTree> tree, Cut leaves, std::shared_ptr<const Sharing> sharing)
    : tree_(std::move(tree)), sharing_(std::move(sharing)), bases_(tree_->partition()), active_(tree_->partition()),
      skeleton_(tree_->partition()), points_(tree_->points().stride)
{
  for (const Index t : tree_->owned_in(leaves))
    if (shared_skeleton(t) == nullptr) bases_[t] = Basis::identity(tree_->cell(t).positions.size);
  assign_slots(leaves);
  fill_slots();
}

Index Side::rank(Index cell) const
{
  const SharedSkeleton *shared = shared_skeleton(cell);
  return shared != nullptr ? shared->rank() : bases_[cell].rank();
}

void Side::assign_slots(Cut leaves)
{
  const ClusterTree &tree = *tree_;
  std::map<Index, Step, std::greater<>> steps;
  steps.try_emplace(-1, Step{-1, 0}); // for a root that is a leaf
  std::vector<Index> remote, orphans;
  for (const auto &[band, cells] : tree.bands()) steps.try_emplace(band, Step{band, 0});
  for (const Index t : each(tree.owned())) {
    const Cell &cell = tree.cell(t);
    if (leaves.is_below(cell)) continue;
    if (!tree.owns(cell.parent)) orphans.push_back(t);
    if (leaves.holds(cell)) {
      active_[t] = tree.local_range(t);
      steps.at(cell.parent_band).leaves.list.push_back(t);
      continue;
    }
    steps.at(cell.band).parents.list.push_back(t);
    if (!tree.owns(cell.right)) remote.push_back(cell.right);
  }
  bases_.fetch(tree.partition(), remote);

  Index end = tree.positions().size;
  const auto assign = [&](Index t) {
    skeleton_[t] = {end, rank(t)};
    end += skeleton_[t].size;
  };
  for (auto &[band, step] : steps) {
    step.first_slot = step.leaves.list.empty() ? end : 0;
    for (const Index t : step.parents.list) {
      active_[t] = {end, rank(t + 1) + rank(tree.cell(t).right)};
      std::ranges::for_each(children(t, tree.cell(t)), assign);
    }
    if (!tree.comm().all(step.leaves.list.empty() && step.parents.list.empty())) steps_.push_back(std::move(step));
  }
  std::ranges::for_each(orphans, assign);
  bases_.drop_ghosts();
  resize_on_threads(points_.ids, end);
  resize_on_threads(points_.records, end * points_.stride);
  parallel_runs(tree.positions().size, long_run, [&](Range run) { place_points(tree.points().slice(run), run.first, points_); });
}

bool Side::is_regular(Index cell) const
{
  const Cell &own = tree_->cell(cell);
  if (active_[cell].first < tree_->positions().size) return false; // a leaf
  Place corner = sharing_->corner_of(own);
  return std::ranges::all_of(children(cell, own), [&](Index child) {
    const Cell &half = tree_->cell(child);
    if (half.band != own.band + 1 || shared_skeleton(child) == nullptr || sharing_->corner_of(half) != corner) return false;
    const Index axis = own.band % tree_->format().dim;
    corner[axis] += sharing_->sides_of(half)[axis];
    return true;
  });
}

void Side::fill_skeletons(Cells &cells)
{
  constexpr Index grain = 16;                                                    // cells
  std::vector<std::pair<const SharedSkeleton *, bool>> kinds(cells.list.size()); // and whether the cell is regular
  parallel_runs(length(cells.list), grain, [&](Range run) {
    Points skeleton;
    for (const Index i : each(run)) {
      const Index t = cells.list[i];
      const SharedSkeleton *shared = shared_skeleton(t);
      kinds[i] = {shared, shared != nullptr && is_regular(t)};
      if (shared != nullptr) translate(shared->points, sharing_->corner_of(tree_->cell(t)), skeleton);
      else skeleton = basis(t).skeleton_of(points(t, false));
      place_points(skeleton, slots(t, true).first, points_);
    }
  });
  for (Index i = 0; const Index t : std::exchange(cells.list, {})) {
    if (const auto [shared, regular] = kinds[i++]; shared != nullptr) {
      if (shared->rank() == 0) continue;
      cells.shared.try_emplace(shared->band, *sharing_, *shared, points_)
          .first->second.add(tree_->cell(t), regular, active_[t], skeleton_[t]);
    } else if (const Basis &basis = bases_[t]; basis.rank() > 0) {
      const std::span<const int> order = basis.order;
      cells.own.list.push_back({active_[t], skeleton_[t], basis.weights, order.data() + basis.rank(), order.first(basis.rank())});
    }
  }
  for (auto &[band, projection] : cells.shared) projection.finish();
}

void Side::fill_slots()
{
  for (Step &step : steps_) {
    fill_skeletons(step.leaves);
    std::vector<Index> remote;
    for (const Index t : step.parents.list)
      if (const Index right = tree_->cell(t).right; !tree_->owns(right)) remote.push_back(right);
    const std::vector<Mirror> mirrors = fetch_points(remote, true);
    step.arrivals = Exchange(tree_->comm(), points_.size(), mirrors);
    fill_skeletons(step.parents);
  }
  skeleton_.drop_ghosts(); // a parent's copy of a child is filled on the way up only, so no block may use it
}

// Into the cells' slots, or into new ones if they have none.
std::vector<Mirror> Side::fetch_points(std::vector<Index> cells, bool of_skeleton)
{
  PerCell<Range> &ranges = of_skeleton ? skeleton_ : active_;
  std::vector<Mirror> mirrors;
  tree_->partition().ask(
      std::move(cells), [&](Index cell, Packer &out) { out(ranges[cell].first, Points(points(cell, of_skeleton))); },
      [&](Index cell, Unpacker &in) {
        const auto original = in.take<Index>();
        const auto fetched = in.take<Points>();
        if (!ranges.has(cell)) ranges[cell] = {points_.size(), fetched.size()};
        place_points(fetched, ranges[cell].first, points_);
        mirrors.push_back({ranges[cell], tree_->partition().owner(cell), original});
      });
  return mirrors;
}

void Side::add_ghosts(std::vector<Index> skeletons, std::vector<Index> leaves)
{
  std::vector<Mirror> mirrors = fetch_points(std::move(skeletons), true);
  for (const Mirror &mirror : fetch_points(std::move(leaves), false)) mirrors.push_back(mirror);
  ghosts_ = Exchange(tree_->comm(), points_.size(), mirrors);
}

Index Side::bytes() const
{
  Index sum = tree_->bytes() + points_.bytes();
  for (const Index cell : each(tree_->owned())) sum += bases_[cell].bytes() + Index{sizeof(Basis) + 2 * sizeof(Range)};
  for (const Step &step : steps_)
    for (const Cells *cells : {&step.leaves, &step.parents}) {
      sum += cells->own.bytes();
      for (const auto &[band, projection] : cells->shared) sum += projection.bytes();
    }
  return sum;
}

Index Side::first_slot(Index band) const
{
  Index first = largest_index;
  for (const Step &step : steps_)
    if (step.band < band) first = std::min(first, step.first_slot);
  return first == largest_index ? 0 : first;
}

void Side::plan_up(exec::Plan &plan, Index band, bool conjugated, Index vector) const
{
  const auto gather = [&](const Cells &cells) {
    for (const auto &[own_band, projection] : cells.shared) projection.plan_up(plan, vector);
    plan.steps.emplace_back(exec::Interpolate{&cells.own, conjugated ? Op::adjoint : Op::transpose, vector});
  };
  for (const Step &step : steps_) {
    if (step.band >= band) continue;
    gather(step.leaves);
    plan_fetch(plan, step.arrivals, {vector, points_.size()});
    gather(step.parents);
  }
}

void Side::plan_down(exec::Plan &plan, Index band, bool conjugated, Index vector) const
{
  const auto scatter = [&](const Cells &cells) {
    for (const auto &[own_band, projection] : cells.shared) projection.plan_down(plan, vector);
    plan.steps.emplace_back(exec::Interpolate{&cells.own, conjugated ? Op::conjugate : Op::plain, vector});
  };
  for (Index k = length(steps_) - 1; k >= 0 && steps_[k].band < band; --k) {
    scatter(steps_[k].parents);
    plan_add_back(plan, steps_[k].arrivals, {vector, points_.size()});
    scatter(steps_[k].leaves);
  }
}

} // namespace h2
