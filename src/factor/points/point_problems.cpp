#include "factor/points/point_problems.hpp"

#include "sys/device_option.hpp"

namespace h2 {

PointProblems::PointProblems(const Kernel &kernel, const ClusterTree &tree, const PerCell<PointBox> &boxes, Index neighbors,
                             std::function<void(Index, const PointTerm &)> receive, Index tail_degree)
    : kernel_(kernel), tree_(tree), boxes_(boxes), dim_(tree.format().dim), neighbors_(neighbors), tail_degree_(tail_degree),
      receive_(std::move(receive)), owned_(tree.owned())
{
}

Index PointProblems::box_of(Index cell)
{
  if (owned_.contains(cell)) return cell - owned_.first;
  const auto [place, is_new] = ghost_numbers_.try_emplace(cell, length(ghosts_));
  if (is_new) ghosts_.push_back(cell);
  return owned_.size + place->second;
}

Index PointProblems::cell_of(Index box) const
{
  return box < owned_.size ? owned_.first + box : ghosts_[box - owned_.size];
}

void PointProblems::add(Index item, Index cell, std::span<const Index> nearest)
{
  nearest = nearest.first(std::min(length(nearest), cells_for(neighbors_, dim_)));
  items_.push_back(item);
  jobs_.push_back({{length(parts_), length(nearest) + 1}, 0, 0});
  for (const Index s : nearest) parts_.push_back({static_cast<std::uint32_t>(box_of(s)), 0});
  parts_.push_back({static_cast<std::uint32_t>(box_of(cell)), 0});
}

// A cell that comes later has only its kept points before this one.
void PointProblems::finish()
{
  const auto rank_of = [&](Index t) { return std::pair(tree_.cell(t).band, t); };
  const auto measure = [&](Index i) {
    exec::Conditionals::Job &job = jobs_[i];
    const Index cell = cell_of(parts_[job.parts.end() - 1].box);
    job.own = boxes_[cell].eliminated();
    job.diameter = tree_.cell(cell).bounds.diameter();
    const auto rank = rank_of(cell);
    for (exec::BoxPart &part : std::span(parts_).subspan(job.parts.first, job.parts.size)) {
      const Index s = cell_of(part.box);
      part.size = static_cast<std::uint32_t>(rank_of(s) > rank ? boxes_[s].kept : boxes_[s].points.size());
    }
  };
  parallel_for(length(jobs_), measure, exec::Conditionals::run);
  const exec::Executor &executor = tail_degree_ == none ? chosen_executor() : exec::cpu();
  executor.set_up().condition({kernel_, dim_, neighbors_, owned_.size + length(ghosts_), jobs_, parts_,
                               [&](Index box) { return boxes_[cell_of(box)].points.view(); },
                               [&](Index i, const PointTerm &term) { receive_(items_[i], term); }, tail_degree_});
  items_.clear();
  jobs_.clear();
  parts_.clear();
}

} // namespace h2
