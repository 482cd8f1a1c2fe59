// A box's share of the sparse term: the entries that lead out of it, and its unknowns on the points that they touch.
#pragma once

#include "mat/operator.hpp"

namespace h2 {

class SparsePart {
public:
  // Of each owned tip. The unknowns of a tip are its points, times `scaling` if that is not empty. Collective.
  static PerCell<SparsePart> of_tips(const ClusterTree &tree, const std::vector<SparseEntry> &sparse, const std::vector<Real> &scaling);

  // The box takes over those of the next one.
  void append(const SparsePart &next);

  // Adds the entries that lie within the box to its diagonal block, which is made if it is empty, and forgets them.
  void absorb(Range positions, Matrix &diagonal_block);

  void project(ConstView U);

  // block += the entries in this box's rows and the other's columns.
  void add_to(const SparsePart &other, View block) const;

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(places_, on_places_, entries_);
  }

private:
  struct Place {
    Index position;
    Index first, last; // of the positions that share an entry with it
  };

  Index find(Index position) const; // among the places, or none

  std::vector<Place> places_;        // ascending
  Matrix on_places_;                 // unknowns by places
  std::vector<SparseEntry> entries_; // between positions in tree order
};

} // namespace h2
