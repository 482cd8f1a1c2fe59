#include "bem/near_entries.hpp"

namespace h2::bem {

namespace {

using Complex = std::complex<Real>;

// There is no wave where scalars are real.
Scalar as_scalar(Complex value)
{
  return *reinterpret_cast<const Scalar *>(&value);
}

Nodes nodes_on(const Panel &panel, int order)
{
  return {panel, AreaShare(panel), {order, order}};
}

// The terms of far_sums.cpp at x, less their values at k = 0, summed over the nodes.
Complex wave_excess(const Layer &layer, Point x, Point direction, const Nodes &nodes, Point normal)
{
  const Real of_potential = direction == Point{} ? 1 : 0;
  Complex of_charges = 0, of_dipoles = 0;
  for (int q = 0; q < nodes.size; ++q) {
    const Point s = x - nodes[q];
    const Real r = norm(s), z = layer.wavenumber * r;
    if (r == 0) {
      of_charges += nodes.weights[q] * of_potential * Complex(0, layer.wavenumber);
      continue;
    }
    const Complex half = std::polar(1.0, z / 2), iz(0, z);
    const Complex e_less_1 = Complex(0, 2 * half.imag()) * half;
    const Complex third = (e_less_1 * (1.0 - iz) - iz) / (r * r * r), fifth = 3.0 * third - z * z * (e_less_1 + 1.0) / (r * r * r);
    of_charges += nodes.weights[q] * (of_potential * e_less_1 / r - dot(direction, s) * third);
    of_dipoles += nodes.weights[q] *
                  ((of_potential * dot(normal, s) + dot(normal, direction)) * third - dot(normal, s) * dot(direction, s) / (r * r) * fifth);
  }
  return layer.single * of_charges + (layer.has_dipoles ? of_dipoles : 0.0);
}

Scalar wave_excess_between(const Layer &layer, const Record &target, const Panel &source)
{
  // The excess has a kink where x = y, which these nodes leave at under 1e-3 (k h)^2 of the entry on a panel of size h.
  const int order = norm(target.centroid - source.centroid()) < target.panel.radius() + source.radius() ? 4 : 3;
  const Nodes outer = nodes_on(target.panel, order), inner = nodes_on(source, order);
  const Point normal = unit(source.vector_area());
  Complex sum = 0;
  for (int p = 0; p < outer.size; ++p) sum += outer.weights[p] * wave_excess(layer, outer[p], target.direction, inner, normal);
  return as_scalar(sum);
}

// Close by, the panel is cut into triangles that meet under the point, where their nodes crowd as in polar coordinates.
Scalar wave_excess_at(const Layer &layer, const Record &target, const Panel &source)
{
  constexpr int afar = 4, close_by = 8; // orders
  const Point x = target.centroid, foot = nearest_point(source, x), normal = unit(source.vector_area());
  if (norm(x - foot) > source.radius()) return as_scalar(wave_excess(layer, x, target.direction, nodes_on(source, afar), normal));
  Complex sum = 0;
  for (int k = 0; k < source.sides(); ++k) {
    const Panel fan = Triangle{{foot, source[k], source[k + 1]}};
    if (const Real share = fan.area() / source.area(); share > std::sqrt(epsilon))
      sum += share * wave_excess(layer, x, target.direction, nodes_on(fan, close_by), normal);
  }
  return as_scalar(sum);
}

bool are_one_panel(const Panel &a, const Panel &b)
{
  return a.sides() == b.sides() && std::is_permutation(a.corners.begin(), a.corners.begin() + a.sides(), b.corners.begin());
}

} // namespace

bool NearEntries::Prepared::is_smaller_than(const Prepared &other) const
{
  return std::tie(radius, record.panel.corners) < std::tie(other.radius, other.record.panel.corners);
}

const NearEntries::Prepared &NearEntries::Side::operator[](Index i)
{
  prepared.resize(points.size);
  if (!prepared[i]) prepared[i] = std::make_unique<Prepared>(record_of(points, i));
  return *prepared[i];
}

Real NearEntries::potential(const Prepared &a, const Prepared &b, Real separation)
{
  const Prepared &small = a.is_smaller_than(b) ? a : b, &large = &small == &a ? b : a;
  if (const auto mean = small.gauss.mean(large.gauss, {}, separation)) return *mean;
  return mutual_potential(small.record.panel, large.record.panel, separation);
}

// The direction is normal to the target. The mean fields of two panels on each other are opposite.
Real NearEntries::derivative(const Prepared &target, const Prepared &source, Point direction, Real separation)
{
  const Panel &through = target.record.panel, &from = source.record.panel;
  if (are_one_panel(through, from) || are_coplanar(through, from)) return 0;
  if (const auto mean = target.is_smaller_than(source) ? target.gauss.mean(source.gauss, -1 * direction, separation)
                                                       : source.gauss.mean(target.gauss, direction, separation))
    return *mean;
  const Point area = through.vector_area();
  return -dot(direction, area) / dot(area, area) * flux(through, from, separation);
}

Scalar NearEntries::between_panels(Place place)
{
  const Prepared &target = rows_[place.row], &source = cols_[place.col];
  const Record &row = target.record, &col = source.record;
  const Real separation = 2 * std::max(row.reach / target.radius, col.reach / source.radius);
  Scalar sum = 0;
  if (layer_.single != Scalar(0))
    sum = layer_.single *
          (row.is_derivative() ? derivative(target, source, row.direction, separation) : potential(target, source, separation));
  if (layer_.has_dipoles) sum += derivative(source, target, unit(col.panel.vector_area()), separation);
  if (layer_.wavenumber > 0) {
    const bool turns = !layer_.has_dipoles && !row.is_derivative() && !col.is_derivative() && source.is_smaller_than(target);
    sum += turns ? wave_excess_between(layer_, col, row.panel) : wave_excess_between(layer_, row, col.panel);
  }
  return inverse_four_pi * sum + (row.own != 0 && are_one_panel(row.panel, col.panel) ? row.own : 0);
}

// Potentials and derivatives each go through the closed forms together. A dipole's potential is a charge's field along it.
void NearEntries::at_points(std::span<const Place> places, Scalar *column) const
{
  const Panel &panel = record_of(cols_.points, places[0].col).panel;
  const ChargedPanel charge(panel);
  std::vector<Index> rows;
  std::vector<Point> points, directions;
  std::vector<Real> of_charge, of_dipole;
  for (const bool derivatives : {false, true}) {
    rows.clear();
    points.clear();
    directions.clear();
    for (const Place place : places) {
      const Record &target = record_of(rows_.points, place.row);
      if (target.is_derivative() != derivatives) continue;
      rows.push_back(place.row);
      points.push_back(target.centroid);
      if (derivatives) directions.push_back(-1 * target.direction);
    }
    of_charge.assign(rows.size(), 0);
    of_dipole.assign(rows.size(), 0);
    if (layer_.single != Scalar(0)) charge.evaluate(points, directions, of_charge);
    if (layer_.has_dipoles && !derivatives) charge.evaluate(points, std::vector(rows.size(), unit(panel.vector_area())), of_dipole);
    for (Index k = 0; k < length(rows); ++k) {
      const Record &target = record_of(rows_.points, rows[k]);
      if (layer_.has_dipoles && derivatives) of_dipole[k] = dot(target.direction, dipole_gradient(panel, points[k]));
      const Scalar excess = layer_.wavenumber > 0 ? wave_excess_at(layer_, target, panel) : 0;
      column[rows[k]] = inverse_four_pi * (layer_.single * of_charge[k] + of_dipole[k] + excess);
    }
  }
}

} // namespace h2::bem
