#include "tree/nearest.hpp"

#include "exec/set_up.hpp"
#include "sys/device_option.hpp"

#include <numeric>

namespace h2 {

// The cells that a process knows, as a flat tree: the owned ones in their order, and then the others.
class KnownCells {
public:
  explicit KnownCells(const ClusterTree &tree) : owned_(tree.owned())
  {
    constexpr Index grain = 1024; // cells
    flat_.dim = tree.format().dim;
    resize(owned_.size);
    parallel_for(
        owned_.size, [&](Index node) { describe(tree, owned_.first + node, node); }, grain);
    flat_.root = node_of(tree, 0);
    std::vector<Index> closed{flat_.root};
    for (Index node = 0; node < owned_.size && tree.comm().size() > 1; ++node)
      if (flat_.nodes[node].left == exec::BoxNode::closed) closed.push_back(node);
    open_known(tree, std::move(closed));
  }

  const exec::BoxTree &flat() const { return flat_; }

  std::int32_t node_of(const ClusterTree &tree, Index cell)
  {
    if (owned_.contains(cell)) return static_cast<std::int32_t>(cell - owned_.first);
    const auto [place, is_new] = others_.try_emplace(cell, length(flat_.nodes));
    if (is_new) {
      resize(place->second + 1);
      describe(tree, cell, place->second);
    }
    return static_cast<std::int32_t>(place->second);
  }

  // Adds the cells below these nodes that the tree has fetched.
  void open_known(const ClusterTree &tree, std::vector<Index> nodes)
  {
    std::vector<Index> unused;
    while (!nodes.empty()) {
      const Index node = nodes.back(), cell = flat_.nodes[node].cell;
      nodes.pop_back();
      if (flat_.nodes[node].left != exec::BoxNode::closed || !tree.can_open(cell, unused)) continue;
      const std::int32_t left = node_of(tree, cell + 1), right = node_of(tree, tree.cell(cell).right);
      flat_.loaded = nullptr;
      flat_.nodes[node].left = left;
      flat_.nodes[node].right = right;
      flat_.nodes[left].parent = flat_.nodes[right].parent = static_cast<std::int32_t>(node);
      nodes.insert(nodes.end(), {left, right});
    }
  }

private:
  void resize(Index count)
  {
    require(count <= std::numeric_limits<std::int32_t>::max(), Fault::out_of_range, "A process has over 2^31 cells. Use more processes");
    flat_.loaded = nullptr;
    flat_.nodes.resize(count);
    flat_.limits.resize(2 * flat_.dim * count);
  }

  void describe(const ClusterTree &tree, Index id, Index node)
  {
    const Cell &cell = tree.cell(id);
    const auto own_node = [&](Index other) { return static_cast<std::int32_t>(owned_.contains(other) ? other - owned_.first : none); };
    const bool is_open = owned_.contains(id) && owned_.contains(cell.right);
    const std::int32_t left = is_open ? own_node(id + 1) : cell.is_tip() ? exec::BoxNode::tip : exec::BoxNode::closed;
    flat_.nodes[node] = {id, cell.positions.size, cell.band, left, own_node(cell.right), own_node(cell.parent)};
    for (Index k = 0; k < flat_.dim; ++k) {
      flat_.limits[2 * (flat_.dim * node + k)] = cell.bounds.low(k);
      flat_.limits[2 * (flat_.dim * node + k) + 1] = -cell.bounds.high(k);
    }
  }

  Range owned_;
  exec::BoxTree flat_;
  std::unordered_map<Index, Index> others_; // the nodes of cells
};

// A search that ends with a cell that could not be opened is made again, once that cell's children have been fetched.
std::vector<std::vector<Index>> nearest_cells(const ClusterTree &tree, Cut cut, const std::vector<Index> &cells, Index count)
{
  constexpr Index grain = 256; // lists
  std::vector<std::vector<Index>> nearest(cells.size());
  std::vector<Index> items(cells.size()), met; // the closed nodes that the last searches ended with
  std::iota(items.begin(), items.end(), 0);
  while (!tree.comm().all(items.empty())) {
    std::vector<Index> missing;
    tree.comm().together([&] {
      const std::shared_ptr<KnownCells> known =
          tree.caches.known_cells ? std::move(tree.caches.known_cells) : std::make_shared<KnownCells>(tree);
      std::vector<std::int32_t> queries(items.size());
      std::ranges::transform(items, queries.begin(), [&](Index item) { return known->node_of(tree, cells[item]); });
      known->open_known(tree, std::exchange(met, {}));
      tree.caches.known_cells = known; // unless it was left half changed
      const exec::NearestBoxes search{known->flat(), cut.size, cut.band, queries, count};
      const Buffer<std::int32_t> found = chosen_executor().set_up().find_nearest(search);
      std::vector<std::vector<Index>> closed(items.size());
      const auto list = [&](Index i) {
        std::vector<Index> &own = nearest[items[i]];
        own.clear();
        own.reserve(count);
        for (const std::int32_t number : std::span(found).subspan(i * count, count)) {
          if (number == none) break;
          const exec::BoxNode &node = search.tree.nodes[number];
          own.push_back(node.cell);
          if (search.is_above(node)) closed[i].push_back(number);
        }
      };
      parallel_for(length(items), list, grain);
      std::vector<Index> again;
      for (Index i = 0; i < length(items); ++i) {
        if (!closed[i].empty()) again.push_back(items[i]);
        met.insert(met.end(), closed[i].begin(), closed[i].end());
      }
      for (const Index node : met) tree.can_open(search.tree.nodes[node].cell, missing);
      items = std::move(again);
    });
    tree.fetch(std::move(missing));
  }
  return nearest;
}

} // namespace h2
