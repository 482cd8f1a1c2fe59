// A list of boxes for each of a range of boxes.
#pragma once

#include "core/types.hpp"

#include <span>
#include <vector>

namespace h2 {

class BoxLists {
public:
  BoxLists() = default;
  explicit BoxLists(Index first_box) : first_box_(first_box) {}

  // Lists are written in the order of their boxes.
  void add(Index member) { members_.push_back(member); }
  void end_list() { ends_.push_back(length(members_)); }

  std::span<const Index> operator[](Index box) const
  {
    const Index i = box - first_box_;
    return {members_.data() + ends_[i], members_.data() + ends_[i + 1]};
  }
  const std::vector<Index> &members() const { return members_; }
  Index bytes() const { return 8 * (length(members_) + length(ends_)); }

  // The children of all the members.
  std::vector<Index> children() const
  {
    std::vector<Index> result;
    for (const Index member : members_) result.push_back(2 * member), result.push_back(2 * member + 1);
    return result;
  }

private:
  Index first_box_ = 0;
  std::vector<Index> members_, ends_{0};
};

} // namespace h2
