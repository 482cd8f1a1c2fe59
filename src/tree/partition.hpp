// Which process owns which box of a complete binary tree.
//
// Box j of depth d has the children 2j and 2j + 1 at depth d + 1. The boxes at `chunk_depth` are dealt out in order;
// a deeper box goes with its ancestor, and a shallower one with its first descendant.
#pragma once

#include "sys/comm.hpp"

#include <unordered_map>

namespace h2 {

inline Index box_count(int depth)
{
  return Index{1} << depth;
}

class Partition {
public:
  // Gives every process nearly the same sum of `work`, which has a value for each chunk. Not collective.
  Partition(const Comm &comm, int chunk_depth, const std::vector<Real> &work);

  const Comm &comm() const { return comm_; }
  int chunk_depth() const { return chunk_depth_; }
  Real largest_share(const std::vector<Real> &work) const;

  Range owned(int depth) const;
  Range touched(int depth) const; // the owned boxes, and the ancestors of any deeper owned box
  int owner(int depth, Index box) const;

  // The boxes at `depth` that lie in the owned boxes of `ancestor_depth`.
  std::vector<Index> descendants(int ancestor_depth, int depth) const;

private:
  Comm comm_;
  int chunk_depth_;
  std::vector<Index> first_chunk_; // of each process, and their number
};

// A value for each owned box of one depth, and copies of the values of some other boxes, the ghosts.
template <class T>
class PerBox {
public:
  PerBox() = default;
  PerBox(const Partition &partition, int depth) : partition_(&partition), depth_(depth), owned_(partition.owned(depth)), own_(owned_.size)
  {
  }

  Range owned() const { return owned_; }
  bool has(Index box) const { return owned_.contains(box) || ghosts_.contains(box); }
  const T &operator[](Index box) const { return owned_.contains(box) ? own_[box - owned_.first] : ghosts_.at(box); }
  T &operator[](Index box) { return owned_.contains(box) ? own_[box - owned_.first] : ghosts_[box]; }
  auto begin() const { return own_.begin(); } // of the owned values
  auto end() const { return own_.end(); }
  void drop_ghosts() { ghosts_.clear(); }

  // Copies the wanted boxes that are not here yet from their owners, and returns them in order. Collective.
  std::vector<Index> fetch(std::vector<Index> wanted)
  {
    if (partition_->comm().size() == 1) return {};
    std::erase_if(wanted, [&](Index box) { return has(box); });
    std::sort(wanted.begin(), wanted.end());
    wanted.erase(std::unique(wanted.begin(), wanted.end()), wanted.end());
    partition_->comm().ask(
        wanted, [&](Index box) { return partition_->owner(depth_, box); }, [&](Index box, Packer &out) { out(own_[box - owned_.first]); },
        [&](Index box, Unpacker &in) { in(ghosts_[box]); });
    return wanted;
  }

private:
  const Partition *partition_ = nullptr;
  int depth_ = 0;
  Range owned_;
  std::vector<T> own_;
  std::unordered_map<Index, T> ghosts_;
};

// For `for (const Index box : each(range))`.
class Counting {
public:
  explicit Counting(Range range) : at_(range.first), end_(range.end()) {}
  Counting begin() const { return *this; }
  Index end() const { return end_; }
  Index operator*() const { return at_; }
  void operator++() { ++at_; }
  bool operator!=(Index end) const { return at_ != end; }

private:
  Index at_, end_;
};

inline Counting each(Range range)
{
  return Counting(range);
}

} // namespace h2
