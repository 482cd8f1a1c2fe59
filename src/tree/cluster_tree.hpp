// A distributed binary tree of cells, with its points. Its tips lie at any depth.
#pragma once

#include "sys/exchange.hpp"
#include "tree/partition.hpp"

#include <functional>
#include <utility>

namespace h2 {

// What one process knows of a tree that has no bounds yet.
struct TreePart {
  Index point_count = 0, cell_count = 0;
  Cut chunks;
  std::vector<std::pair<Index, Cell>> cells{}; // ascending: those down to the chunks, and the owned ones
  Points points{};                             // the owned ones, in tree order
  Index repeats = 1;                           // that the tree gives to its cells
};

Partition partition_of(const Comm &comm, const TreePart &part); // not collective

// What searches and devices make of a tree when they first need it.
struct TreeCaches {
  std::shared_ptr<class KnownCells> known_cells;
  std::shared_ptr<const Index> ids;
  const void *holder_of_ids = nullptr;
};

class ClusterTree {
public:
  // The user holds `user_count` rows here. Collective.
  ClusterTree(const Comm &comm, TreePart part, const PointFormat &format, Index user_count);
  ClusterTree(const ClusterTree &) = delete;
  ClusterTree &operator=(const ClusterTree &) = delete;

  const Partition &partition() const { return partition_; }
  const Comm &comm() const { return partition_.comm; }
  const PointFormat &format() const { return format_; }
  Index point_count() const { return partition_.first_position.back(); }
  Index bytes() const;

  // The owned points and their positions in tree order; and where those of an owned cell, no higher than a chunk, lie.
  PointsView points() const { return points_; }
  Range positions() const { return partition_.positions(); }
  Range local_range(Index id) const { return {cell(id).positions.first - positions().first, cell(id).positions.size}; }

  // The owned cells, and all down to the chunks, are always known.
  const Cell &cell(Index id) const { return std::as_const(cells_)[id]; }
  Range owned() const { return partition_.owned(); }
  bool owns(Index id) const { return owned().contains(id); }
  std::vector<Index> owned_in(Cut cut) const;

  // Whether over half of all points lie in those of the cells that qualify. Collective.
  bool has_most_points_in(const std::vector<Index> &cells, const std::function<bool(Index)> &qualifies) const;

  // Whether the cell or any descendant is owned.
  bool touches(Index id) const { return owns(id) || (id < owned().first && owned().size > 0 && is_ancestor(id, owned().first)); }

  // The bands that occur on any process, highest first, each with its owned cells.
  struct Band {
    Index band;
    std::vector<Index> cells;
  };
  const std::vector<Band> &bands() const { return bands_; }

  // Whether the children of a known cell are known. If not, they join `missing`.
  bool can_open(Index id, std::vector<Index> &missing) const;

  // Makes cells known. Collective.
  void fetch(std::vector<Index> missing) const { cells_.fetch(partition_, std::move(missing)); }

  // Calls attempt(item, missing) for each item, and again for those that missed cells, until none does. An attempt may add
  // items. Collective.
  template <class Item, class Attempt>
  void explore(std::vector<Item> &items, Attempt &&attempt) const
  {
    while (!comm().all(items.empty())) {
      std::vector<Index> missing;
      std::vector<Item> again;
      comm().together([&] {
        for (Index i = 0; i < length(items); ++i) {
          const Item item = items[i];
          const Index before = length(missing);
          attempt(item, missing);
          if (length(missing) > before) again.push_back(item);
        }
      });
      fetch(std::move(missing));
      items = std::move(again);
    }
  }

  // Between the user's layout and tree order. Collective.
  const std::vector<Index> &user_offsets() const { return user_offsets_; }
  Range user_rows() const { return partition_.share(user_offsets_); }
  void to_tree(ConstView user, View tree) const;
  void to_user(ConstView tree, View user) const;

  mutable TreeCaches caches;

private:
  bool is_ancestor(Index id, Index descendant) const;
  void bound_cells(const TreePart &part);
  void list_bands();

  Partition partition_;
  PointFormat format_;
  Points points_;
  std::vector<Band> bands_;
  std::vector<Index> user_offsets_;
  Exchange from_user_;
  mutable PerCell<Cell> cells_; // the ghosts are a cache, which only collective calls fill
};

// The bounds of both trees' points.
inline Bounds domain_of(const ClusterTree &rows, const ClusterTree &cols)
{
  Bounds domain = rows.cell(0).bounds;
  domain.include(cols.cell(0).bounds);
  return domain;
}

} // namespace h2
