// By the divergence theorem in the plane, the potential is sum_k p_k L_k - h Omega, with L_k = log((R1 + s1) / (R0 + s0)). Here h is the
// height of the point, p_k the signed distance from its foot to edge k, s0 and s1 the edge's ends as measured along it from that foot, R0
// and R1 their distances from the point, and Omega the solid angle. The field is sum_k L_k along the edges' outward normals, and Omega
// away from the plane.
#include "bem/closed_form.hpp"

#include "core/simd_targets.hpp"

#include <numbers>
#include <tuple>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bem/closed_form.cpp"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace h2::bem::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
constexpr std::size_t max_lanes = 8;
using Tag = hn::CappedTag<double, max_lanes>;
using Values = hn::Vec<Tag>;
using Coordinates = std::array<std::array<double, max_lanes>, 3>;

HWY_INLINE Values all(double value)
{
  return hn::Set(Tag(), value);
}

// R + s, with no cancellation next to the edge's line.
HWY_INLINE Values sum_beside_line(Values r, Values s, Values to_line)
{
  const Values sum = hn::Add(r, hn::Abs(s));
  return hn::IfThenElse(hn::Lt(s, all(0)), hn::Div(to_line, sum), sum);
}

HWY_INLINE Values evaluate_lanes(std::span<const PlaneEdge> edges, const Coordinates &points, const Coordinates *directions,
                                 double in_plane)
{
  using namespace hn;
  const Tag d;
  const Values z = LoadU(d, points[2].data());
  const Values h = Abs(z);
  Values sum = all(0);
  Values cosine = all(1); // Omega is the argument of cosine + i sine
  Values sine = all(0);
  Values inside = all(1); // negative unless the point is above the polygon
  for (const PlaneEdge &edge : edges) {
    const Values dx = Sub(all(edge.x), LoadU(d, points[0].data()));
    const Values dy = Sub(all(edge.y), LoadU(d, points[1].data()));
    const Values p = MulSub(dx, all(edge.tangent_y), Mul(dy, all(edge.tangent_x)));
    const Values s0 = MulAdd(dx, all(edge.tangent_x), Mul(dy, all(edge.tangent_y)));
    const Values s1 = Add(s0, all(edge.length));
    const Values to_line = MulAdd(p, p, MulAdd(h, h, all(1e-60))); // keeps the quotients finite on the edge's line
    const Values r0 = Sqrt(MulAdd(s0, s0, to_line));
    const Values r1 = Sqrt(MulAdd(s1, s1, to_line));
    inside = Min(inside, p);

    const Values detour = Add(sum_beside_line(r0, s0, to_line), sum_beside_line(r1, Neg(s1), to_line)); // R0 + R1 - length
    Values weight = p;
    if (directions != nullptr)
      weight = MulSub(LoadU(d, (*directions)[0].data()), all(edge.tangent_y), Mul(LoadU(d, (*directions)[1].data()), all(edge.tangent_x)));
    sum = MulAdd(weight, Log1p(d, Div(all(2 * edge.length), detour)), sum);

    // The edge adds atan(t1) - atan(t0) to Omega.
    const Values t0 = Div(Mul(p, s0), MulAdd(h, r0, to_line));
    const Values t1 = Div(Mul(p, s1), MulAdd(h, r1, to_line));
    const Values c = MulAdd(t0, t1, all(1));
    const Values s = Sub(t1, t0);
    const Values turned = MulSub(cosine, c, Mul(sine, s));
    sine = MulAdd(cosine, s, Mul(sine, c));
    cosine = turned;
  }
  Values angle = Atan(d, Div(Abs(sine), Add(Abs(cosine), all(1e-150))));
  angle = IfThenElse(Lt(cosine, all(0)), Sub(all(std::numbers::pi), angle), angle);
  const auto is_past_pi = And(Ge(inside, all(0)), Lt(sine, all(0))); // which only a point above the polygon can see
  angle = IfThenElse(is_past_pi, Sub(all(2 * std::numbers::pi), angle), angle);
  if (directions == nullptr) return NegMulAdd(h, angle, sum);
  return MulAdd(IfThenElseZero(Gt(h, all(in_plane)), CopySign(angle, z)), LoadU(d, (*directions)[2].data()), sum);
}

void evaluate(std::span<const PlaneEdge> edges, const Frame &frame, double factor, std::span<const Point> points,
              std::span<const Point> directions, std::span<double> values)
{
  const std::size_t lanes = hn::Lanes(Tag());
  Coordinates places{};
  Coordinates ways{};
  std::array<double, max_lanes> results{};
  const auto put = [](Point p, Coordinates &to, std::size_t lane) {
    std::tie(to[0][lane], to[1][lane], to[2][lane]) = std::tie(p.x, p.y, p.z);
  };
  for (std::size_t first = 0; first < points.size(); first += lanes) {
    const std::size_t count = std::min(lanes, points.size() - first);
    for (std::size_t k = 0; k < count; ++k) put(frame(points[first + k]), places, k);
    for (std::size_t k = 0; k < count && !directions.empty(); ++k) put(frame.turned(directions[first + k]), ways, k);
    hn::StoreU(hn::Mul(all(factor), evaluate_lanes(edges, places, directions.empty() ? nullptr : &ways, frame.in_plane)), Tag(),
               results.data());
    std::copy_n(results.begin(), count, values.begin() + first);
  }
}

} // namespace h2::bem::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2::bem {

HWY_EXPORT(evaluate);

void evaluate_polygon(std::span<const PlaneEdge> edges, const Frame &frame, double factor, std::span<const Point> points,
                      std::span<const Point> directions, std::span<double> values)
{
  HWY_DYNAMIC_DISPATCH(evaluate)(edges, frame, factor, points, directions, values);
}

} // namespace h2::bem
#endif
