#include "core/schedule.hpp"

#include <algorithm>
#include <map>

namespace h2 {

Schedule::Schedule(Index size, Index jobs, const std::function<void(Index, std::vector<Range> &)> &ranges_of)
{
  const Index part_size = std::max<Index>(2048, size / 1024);
  std::map<std::vector<Index>, std::vector<Index>> by_parts;
  std::vector<Range> ranges;
  std::vector<Index> parts;
  auto last = by_parts.end();
  for (Index job = 0; job < jobs; ++job) {
    ranges.clear(), parts.clear();
    ranges_of(job, ranges);
    for (const Range &range : ranges)
      for (Index part = range.first / part_size; part * part_size < range.end(); ++part)
        if (std::ranges::find(parts, part) == parts.end()) parts.push_back(part);
    std::ranges::sort(parts);
    if (last == by_parts.end() || last->first != parts) last = by_parts.try_emplace(parts).first;
    last->second.push_back(job);
  }

  // The largest choose first, so that those of a round are alike.
  std::vector<std::pair<std::vector<Index>, std::vector<Index>>> groups(std::move_iterator(by_parts.begin()),
                                                                        std::move_iterator(by_parts.end()));
  std::ranges::stable_sort(groups, std::greater<>(), [](const auto &group) { return group.second.size(); });
  std::vector<std::vector<bool>> is_taken; // by round and part
  for (auto &group : groups) {
    const auto is_free = [&](const std::vector<bool> &taken) {
      return std::ranges::none_of(group.first, [&](Index p) { return taken[p]; });
    };
    const Index round = std::ranges::find_if(is_taken, is_free) - is_taken.begin();
    if (round == length(rounds_)) is_taken.emplace_back(size / part_size + 1), rounds_.emplace_back();
    for (const Index part : group.first) is_taken[round][part] = true;
    rounds_[round].push_back(std::move(group.second));
  }
}

void Schedule::run(const std::function<void(std::span<const Index>)> &work) const
{
  for (const auto &groups : rounds_) parallel_for(length(groups), [&](Index g) { work(groups[g]); });
}

Index Schedule::bytes() const
{
  Index sum = 0;
  for (const auto &groups : rounds_)
    for (const std::vector<Index> &group : groups) sum += 8 * length(group);
  return sum;
}

} // namespace h2
