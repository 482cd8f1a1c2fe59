#include "exec/cuda/panels.hpp"

#include "kernels/panel_kernel.hpp"

#include <bit>
#include <numeric>

namespace h2::exec::cuda {

namespace {

std::vector<Panels::Rule> rules_of(const PanelKernel &kernel, PointsView points)
{
  std::vector<Panels::Rule> rules(points.size);
  parallel_for(
      points.size, [&](Index i) { rules[i] = std::bit_cast<Panels::Rule>(kernel.rule_of(points, i)); }, long_run);
  return rules;
}

// Between slots, by row and then by column.
std::vector<PanelKernel::Entry> near_entries_of(const PanelKernel &kernel, const Tiles &tiles, Index count)
{
  std::vector<std::vector<PanelKernel::Entry>> of_tile(count);
  parallel_for(count, [&](Index number) {
    const Tiles::Tile &tile = tiles.list[number];
    for (const Range part : tiles.parts_of(tile, tile.width))
      for (const auto &[row, col, value] :
           kernel.near_entries(tiles.row_points->view().slice(tile.rows), tiles.col_points->view().slice(part)))
        of_tile[number].push_back({tile.rows.first + row, part.first + col, value});
  });
  std::vector<PanelKernel::Entry> all;
  for (const auto &entries : of_tile) all.insert(all.end(), entries.begin(), entries.end());
  std::ranges::sort(all, {}, [](const PanelKernel::Entry &entry) { return std::pair(entry.row, entry.col); });
  return all;
}

} // namespace

std::optional<Panels> panels_of(const Tiles &tiles, Index count, Holdings &held)
{
  const auto *kernel = dynamic_cast<const PanelKernel *>(tiles.kernel);
  if (kernel == nullptr || tiles.entries != nullptr) return {};
  std::vector<Index> first_near(tiles.row_points->size() + 1), columns;
  std::vector<Value> values;
  for (const auto &[row, col, value] : near_entries_of(*kernel, tiles, count)) {
    ++first_near[row + 1];
    columns.push_back(col);
    values.push_back(std::bit_cast<Value>(value));
  }
  std::partial_sum(first_near.begin(), first_near.end(), first_near.begin());
  const Layer &layer = kernel->layer;
  const Array<Panels::Rule> rows = held.copy(rules_of(*kernel, *tiles.row_points));
  return Panels{rows,
                tiles.col_points == tiles.row_points ? rows : held.copy(rules_of(*kernel, *tiles.col_points)),
                layer.wavenumber,
                {std::real(layer.single), std::imag(layer.single)},
                layer.has_dipoles,
                held.copy(first_near),
                held.copy(columns),
                held.copy(values)};
}

} // namespace h2::exec::cuda
