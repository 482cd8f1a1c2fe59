// An interpolation as the joins and the splits of a few bands.
//
// Every unknown that a box has on the way has a *slot*: first the level's own, then those of each band in turn. A split box
// has the coefficients along T in its slots, of which those along U live on.
#pragma once

#include "pc/interpolation.hpp"
#include "pc/split.hpp"
#include "tree/cluster_tree.hpp"

#include <deque>

namespace h2 {

class Transfer : public Interpolation {
public:
  struct Change {
    Index box;
    Range from;
    Index to;
    Split split;
  };

  // The owned boxes of `cut` have size_of(box) unknowns. Level 0 of a whitened matrix is scaled by `whitening`.
  template <class SizeOf>
  Transfer(const ClusterTree &tree, Cut cut, SizeOf &&size_of, std::vector<Real> whitening)
      : whitening_(std::move(whitening)), live_(tree.partition())
  {
    for (const Index box : tree.owned_in(cut)) live_[box] = take_slots(size_of(box));
    fine_size_ = slot_count_;
  }

  // Set-up: for each band, its joins and then its splits; and in the end the next level's boxes. The first is collective.
  void join(const ClusterTree &tree, const ClusterTree::Band &band);
  const Split &split(Index box, Split split);
  void finish(const ClusterTree &tree, Cut cut);

  // During set-up, the slots of the boxes; those of other processes have their owners' numbers, until the next join().
  PerCell<Range> &live() { return live_; }
  Range take_slots(Index count) { return {std::exchange(slot_count_, slot_count_ + count), count}; }

  Index fine_size() const override { return fine_size_; }
  Index coarse_size() const { return coarse_size_; }
  Index slot_count() const { return slot_count_; }
  const std::deque<Change> &changes() const { return changes_; }
  Index bytes() const override;

  // This process's share of log |det| of the whole change of basis.
  Real log_determinant() const;

  // The slots from the level's vector, and the level's vector from the sum of the slots, which are spoiled. Both take conj(T)
  // if `conjugated`. after(change) follows each change on its thread, while its basis is in the cache. Collective.
  void ascend(bool conjugated, ConstView fine, View slots, const std::function<void(const Change &)> &after = nullptr) const;
  void descend(bool conjugated, View slots, View fine) const;

  // coarse = its slots, and its slots += coarse.
  void collect(ConstView slots, View coarse) const;
  void deposit(ConstView coarse, View slots) const;

  void restrict_to(bool conjugated, ConstView fine, View coarse) const override;
  void prolong(bool conjugated, ConstView coarse, View fine) const override;

private:
  struct Move {
    Range from;
    Index to;
  };
  struct Step {
    Exchange arrivals; // of the right children that other processes own
    std::vector<Move> moves;
    Range changes;
  };

  template <class Visit>
  void for_each_change(const Step &step, Visit &&visit) const;
  void whiten(View X) const;

  std::vector<Real> whitening_;
  PerCell<Range> live_;
  Index fine_size_ = 0, coarse_size_ = 0, slot_count_ = 0;
  std::vector<Step> steps_;
  std::deque<Change> changes_;
  std::vector<Range> coarse_;
};

} // namespace h2
