#include "bem/surface.hpp"

#include "bem/charged_panel.hpp"
#include "core/random.hpp"

#include <bit>

namespace h2::bem {

namespace {

// A quadrilateral with two equal neighbours is a triangle.
Panel panel_of(Index corners, const Real *coordinates)
{
  const auto corner = [&](Index k) {
    const Real *at = coordinates + 3 * (k % corners);
    return Point{at[0], at[1], at[2]};
  };
  for (Index k = 0; k < 3 && corners == 4; ++k)
    if (corner(k) == corner(k + 1)) return Triangle{{corner(k + 1), corner(k + 2), corner(k + 3)}};
  return {corner(0), corner(1), corner(2), corner(3)};
}

bool is_flat_and_convex(const Panel &panel, Real length, Real rounding)
{
  const Point normal = unit(panel.vector_area());
  bool holds = std::abs(dot(normal, panel[1] - panel[0])) <= single_rounding * length + rounding;
  for (int k = 0; k < 4; ++k)
    holds = holds && dot(cross(panel[k + 1] - panel[k], panel[k + 2] - panel[k + 1]), normal) >= -rounding * length;
  return holds;
}

Record checked_record(const char *side, Index number, const Panel &panel, Real wavenumber)
{
  constexpr Real least_area = 1e-100; // whose powers still do not underflow
  const Real length = panel.side_length(panel.longest_side()), area = panel.area();
  const Real rounding = coordinate_rounding * (norm(panel[0]) + length);
  require(area > std::max(coordinate_rounding * length * length, least_area), Fault::wrong_argument, side, " panel ", number,
          " has no area. Leave it out");
  require(panel.sides() == 3 || is_flat_and_convex(panel, length, rounding), Fault::wrong_argument, side, " panel ", number,
          " is not a flat, convex quadrilateral. Cut it into triangles");
  require(wavenumber * length <= std::numbers::pi, Fault::out_of_range, side, " panel ", number, " is ",
          wavenumber * length / (2 * std::numbers::pi),
          " wavelengths long, and may be half of one at most. Refine the mesh to six or more ", "panels a wavelength");
  return {panel.centroid(), panel, 0, rounding * length / area};
}

// Corners that differ by rounding, as on the seam of a body of revolution, nearly always fall on one node of the grid.
Point on_grid(Point p, Real spacing)
{
  return {std::round(p.x / spacing), std::round(p.y / spacing), std::round(p.z / spacing)};
}

std::uint64_t key_of(Point low, Point high)
{
  std::uint64_t key = 0;
  for (const Real x : {low.x, low.y, low.z, high.x, high.y, high.z}) key = scramble(key + std::bit_cast<std::uint64_t>(x + 0.0)); // -0 is 0
  return key;
}

} // namespace

Points make_records(const char *side, Range numbers, Index corners, const Real *coordinates, Real wavenumber)
{
  require(coordinates != nullptr || numbers.size == 0, Fault::wrong_argument, side, " corners are NULL, but this process has ",
          numbers.size);
  Points points(record_format.stride());
  points.records.resize(numbers.size * points.stride);
  for (Index i = 0; i < numbers.size; ++i) {
    const Index number = points.ids.emplace_back(numbers.first + i);
    const Panel panel = panel_of(corners, coordinates + 3 * corners * i);
    require(std::ranges::all_of(panel.corners, is_in_range), Fault::not_finite, side, corners == 1 ? " point " : " panel ", number, ": ",
            out_of_range);
    record_to_change(points, i) = corners == 1 ? Record{panel[0], panel} : checked_record(side, number, panel, wavenumber);
  }
  return points;
}

Record &record_to_change(Points &points, Index i)
{
  return *reinterpret_cast<Record *>(&points.records[i * points.stride]);
}

void set_reaches(Points &points, Real factor, const Real *own_factors)
{
  for (Index i = 0; i < points.size(); ++i) {
    Record &record = record_to_change(points, i);
    record.reach = record.panel.is_point() ? 0 : factor * (own_factors != nullptr ? own_factors[i] : 1) * record.panel.radius();
    points.records[(i + 1) * points.stride - 1] = record.reach;
  }
}

// The uses of a side meet on the process that its ends' hash names. So do copies of a panel, by a hash of its directed sides.
void require_distinct_and_oriented(const Comm &comm, const char *side, PointsView panels)
{
  enum Kind : std::uint8_t { falling_side, rising_side, whole_panel };
  struct Use {
    Index key, kind, panel;

    auto operator<=>(const Use &) const = default;
  };
  constexpr Real resolution = 1e-12; // of the coordinates
  Real size = 0;
  for (Index i = 0; i < panels.size; ++i)
    for (const Point corner : record_of(panels, i).panel.corners) size = std::max(size, norm(corner));
  const Real spacing = resolution * comm.max(size);
  Mail outgoing;
  comm.together([&] {
    for (Index i = 0; i < panels.size; ++i) {
      const Panel &panel = record_of(panels, i).panel;
      const auto send = [&](std::uint64_t hash, Kind kind) {
        const auto key = static_cast<Index>(hash >> 1U);
        Packer(outgoing[static_cast<int>(key % comm.size())]).operator()(key, Index{kind}, panels.ids[i]);
      };
      std::uint64_t whole = 0;
      for (int k = 0; k < panel.sides(); ++k) {
        const Point from = on_grid(panel[k], spacing), to = on_grid(panel[k + 1], spacing);
        if (from == to) continue;
        send(key_of(std::min(from, to), std::max(from, to)), from < to ? rising_side : falling_side);
        whole += key_of(from, to);
      }
      if (whole != 0) send(whole, whole_panel);
    }
  });
  const Mail incoming = comm.deliver(std::move(outgoing));
  comm.together([&] {
    std::vector<Use> uses;
    for (const auto &[sender, bytes] : incoming)
      for (Unpacker in(bytes); !in.done();) {
        Use &use = uses.emplace_back();
        in(use.key, use.kind, use.panel);
      }
    std::ranges::sort(uses);
    for (auto first = uses.begin(); first != uses.end();) {
      const auto last = std::find_if(first, uses.end(), [&](const Use &use) { return use.key != first->key; });
      if (last - first >= 2)
        require(first->kind != whole_panel, Fault::wrong_argument, side, " panels ", first[0].panel, " and ", first[1].panel,
                " are the same, so that piece of the surface would count twice. Leave one out");
      if (last - first == 2)
        require(first[0].kind != first[1].kind, Fault::wrong_argument, side, " panels ", first[0].panel, " and ", first[1].panel,
                " share a side but have opposite orientations, so their normals disagree. List the corners of every panel ",
                "counterclockwise, as seen from one side of the surface");
      first = last;
    }
  });
}

} // namespace h2::bem
