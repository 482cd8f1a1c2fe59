// An order for jobs that add to one vector, in which threads need no locks and any number of them give the same bits.
//
// The vector is cut into parts. Jobs that touch the same parts form a group, and groups with no part in common form a round.
#pragma once

#include "core/threads.hpp"

#include <span>

namespace h2 {

class Schedule {
public:
  Schedule() = default;

  // ranges_of(job, ranges) appends the places to which a job adds, among `size`.
  Schedule(Index size, Index jobs, const std::function<void(Index, std::vector<Range> &)> &ranges_of);

  // Calls work(jobs) for each group, whose jobs ascend.
  void run(const std::function<void(std::span<const Index>)> &work) const;

  Index bytes() const;

private:
  std::vector<std::vector<std::vector<Index>>> rounds_;
};

} // namespace h2
