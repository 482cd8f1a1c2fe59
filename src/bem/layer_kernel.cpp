#include "bem/layer_kernel.hpp"

#include "bem/far_sums.hpp"
#include "bem/near_entries.hpp"
#include "core/error.hpp"
#include "core/scratch.hpp"

#include <bit>

namespace h2::bem {

namespace {

KernelTraits traits_of_layer(const Layer &layer, bool is_symmetric, bool has_negative_own)
{
  KernelTraits traits;
  traits.built_in = traits.belongs_to_points = true;
  traits.symmetric = is_symmetric;
  traits.real = layer.wavenumber == 0 && std::imag(layer.single) == 0;
  traits.definite = is_symmetric && traits.real && !has_negative_own;
  return traits;
}

} // namespace

LayerKernel::LayerKernel(const Layer &of, bool is_symmetric, bool has_negative_own)
    : PanelKernel(traits_of_layer(of, is_symmetric, has_negative_own), of)
{
}

std::string LayerKernel::name() const
{
  const std::string kind = !layer.has_dipoles ? "single layer" : layer.single == Scalar(0) ? "double layer" : "combined field";
  return layer.wavenumber > 0 ? text("Helmholtz ", kind, " on panels, wavenumber ", layer.wavenumber) : "Laplace " + kind + " on panels";
}

void LayerKernel::fill(PointsView rows, PointsView cols, View block) const
{
  if (block.count() > 0) fill_near(rows, cols, fill_far(layer, rows, cols, block), block);
}

PanelKernel::Rule LayerKernel::rule_of(PointsView points, Index i) const
{
  const Record &record = record_of(points, i);
  const FarRule rule(record.panel);
  const Point normal = record.panel.is_point() ? Point{} : unit(record.panel.vector_area());
  return {rule.size, std::bit_cast<decltype(Rule::nodes)>(rule.nodes), rule.weights, std::bit_cast<decltype(Rule::normal)>(normal),
          std::bit_cast<decltype(Rule::direction)>(record.direction)};
}

std::vector<PanelKernel::Entry> LayerKernel::near_entries(PointsView rows, PointsView cols) const
{
  const Scratch block(rows.size, cols.size);
  const std::vector<Place> near = fill_far(layer, rows, cols, block);
  fill_near(rows, cols, near, block);
  std::vector<Entry> entries;
  entries.reserve(near.size());
  for (const auto [row, col] : near) entries.push_back({row, col, block(row, col)});
  return entries;
}

// At points the closed forms are about as quick as a search, so those entries are not kept.
void LayerKernel::fill_near(PointsView rows, PointsView cols, std::span<const Place> near, View block) const
{
  NearEntries entries(layer, rows, cols);
  std::vector<Place> unknown;
  for (auto first = near.begin(); first != near.end();) {
    const Index j = first->col;
    const std::span places(first, std::find_if(first, near.end(), [&](Place place) { return place.col != j; }));
    first += length(places);
    if (record_of(rows, 0).panel.is_point()) {
      entries.at_points(places, block.column(j));
      continue;
    }
    unknown.clear();
    known_.with_column(cols.ids[j], [&](std::span<const KnownEntries::Entry> column) {
      for (const Place place : places) {
        if (const Scalar *value = KnownEntries::find(column, rows.ids[place.row])) block(place.row, j) = *value;
        else unknown.push_back(place);
      }
    });
    for (const Place place : unknown) {
      const Scalar value = block(place.row, j) = entries.between_panels(place);
      known_.add(rows.ids[place.row], cols.ids[j], value);
      if (traits.symmetric) known_.add(cols.ids[j], rows.ids[place.row], value);
    }
  }
}

} // namespace h2::bem
