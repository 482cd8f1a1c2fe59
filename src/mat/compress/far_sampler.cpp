#include "mat/compress/far_sampler.hpp"

#include <numeric>

namespace h2 {

std::vector<Index> FarField::sources(const Cell &own, std::vector<Index> &missing) const
{
  const bool whole_row = depths.has_whole_rows(own);
  const Cut last = depths.blocks();
  const Real own_size = own.bounds.diameter();
  std::vector<Index> found, open{0};
  while (!open.empty()) {
    const Index s = open.back();
    open.pop_back();
    const Cell &cell = other.cell(s);
    if (cell.bounds.empty() || own.bounds.empty()) continue;
    const Real gap = periods.gap(own.bounds, cell.bounds);
    if (gap > rule.reach) continue;
    const bool is_larger = cell.band < own.band;
    const bool is_far = whole_row || rule.is_far(own, cell, gap);
    // A larger cell has no active points yet, and its coarse outline serves from a diameter away, or from half as far for a cell
    // so small that it tells few of them apart. Those of any other stand for it in its own far field only.
    const Real size = cell.bounds.diameter();
    const bool is_outlined =
        is_larger ? gap >= std::min(size, size / 2 + own_size) : depths.has_whole_rows(cell) || rule.is_far(cell, own, gap);
    const bool opens = is_far ? !is_outlined && depths.leaves.is_above(cell) : last.is_above(cell) && (is_larger || !last.is_above(own));
    if (!opens && is_far) found.push_back(s);
    if (opens && other.can_open(s, missing)) open.insert(open.end(), {s + 1, cell.right});
  }
  return found;
}

void FarSampler::select(const Bounds &own, bool is_steep, const std::vector<Index> &sources, const FarField &field,
                        const PerCell<Outline> &outlines)
{
  own_ = &own;
  periods_ = &field.periods;
  sources_.clear();
  if (sources.empty()) return;
  merit_ = {std::max(std::pow(own.diameter() / 2, 2), std::numeric_limits<Real>::min()), infinity, is_steep};
  Index first = 0;
  for (const Index s : sources) {
    const Bounds &bounds = field.other.cell(s).bounds;
    const Real gap = field.periods.gap(own, bounds), square = merit_.softening + gap * gap;
    if (outlines[s].points.size() == 0) continue;
    sources_.push_back({&outlines[s], &bounds, first, square});
    first += length(outlines[s].need);
    merit_.nearest_square = std::min(merit_.nearest_square, square);
  }
  squares_.resize(first), merits_.resize(first), holes_.resize(first);
}

sampling::Ratings FarSampler::ratings_of(const Source &source)
{
  return {&squares_[source.first], &merits_[source.first], &holes_[source.first]};
}

// The cell's box, or its image that is nearest to the source.
const Bounds &FarSampler::own_beside(const Bounds &source)
{
  if (periods_->lengths.empty()) return *own_;
  image_ = *own_;
  for (Index k = 0; k < image_.dim(); ++k) {
    const Real shift = periods_->shift(source, *own_, k);
    image_.limits()[2 * k] += shift;
    image_.limits()[2 * k + 1] -= shift;
  }
  return image_;
}

// The merits only guess where the error lies, so a source also has checks that do not follow them: the points that cover it
// best, and the nearest, among those that are not fitted.
void FarSampler::assign_roles(const Source &source, Real to_fit, Real to_check, Real hole)
{
  constexpr Index own_checks = 2; // of each kind; one could lie near a zero of the error
  const Index size = source.outline->points.size();
  const sampling::Ratings ratings = ratings_of(source);
  const Real *merits = ratings.merits;
  Real *squares = ratings.squares;
  roles_.assign(size, Role::unused);
  taken_.resize(size + simd::padding);
  Index count = sampling::list_wanted(ratings, size, to_check, hole, taken_.data());
  for (const Index i : std::span(taken_).first(count)) {
    roles_[i] = i == 0 || merits[i] >= to_fit ? Role::fits : Role::checks;
    squares[i] = infinity;
  }
  const auto check = [&](Index i) { roles_[i] = Role::checks, squares[i] = infinity, taken_[count++] = i; };
  for (Index i = 1, holes = 0; i < size && holes < own_checks; holes += roles_[i++] == Role::checks ? 1 : 0)
    if (roles_[i] == Role::unused) check(i);
  for (Index turn = 0; turn < own_checks; ++turn)
    if (const Index nearest = sampling::place_of_least(squares, size); nearest != none) check(nearest);
  taken_.resize(count);
}

// A point stands for those that descend from it, down to the next that have its role.
void FarSampler::weigh(Index source)
{
  const Outline &outline = *sources_[source].outline;
  masses_.resize(std::max(masses_.size(), roles_.size()));
  for (const Index i : taken_) masses_[i] = outline.mass[i];
  for (const Index i : taken_) {
    Index above = outline.nearest[i];
    while (roles_[above] < roles_[i]) above = outline.nearest[above];
    masses_[above] -= i > 0 && roles_[above] == roles_[i] ? outline.mass[i] : 0;
  }
  for (const Index i : taken_) picks_[roles_[i] == Role::fits ? 0 : 1].push_back({source, i, masses_[i]});
}

void FarSampler::collect(const std::vector<Pick> &picks, Real factor, Sample &sample) const
{
  const Index count = length(picks), stride = sample.points.stride = sources_[0].outline->points.stride;
  sample.points.records.resize(count * stride), sample.points.ids.resize(count);
  sample.weights.resize(count), sample.sources.resize(count);
  for (Index j = 0; j < count; ++j) {
    const auto [source, i, mass] = picks[j];
    const Points &points = sources_[source].outline->points;
    for (Index k = 0; k < stride; ++k) sample.points.records[j * stride + k] = points[i][k];
    sample.points.ids[j] = points.ids[i];
    sample.weights[j] = std::sqrt(std::max(1.0, mass) * factor);
    sample.sources[j] = source;
  }
}

// A check lies in a hole of the fitted points, where their basis errs most, and its weight is raised to stand for the other holes too.
void FarSampler::draw(Index count, Sample &fitting, Sample &checking)
{
  constexpr Real holes_per_check = 3;
  constexpr Real least_angle = 0.2; // a hole that appears wider is checked whatever its merit, or the widest if there are many
  for (const Source &source : sources_) {
    const Outline &outline = *source.outline;
    const sampling::Axes axes{outline.axes.data(), own_->dim(), outline.points.size(), length(outline.need)};
    sampling::rate(axes, outline.need.data(), outline.spacing.data(), source.focus, own_beside(*source.bounds), merit_, ratings_of(source));
    merits_[source.first] = 0; // the first point is always taken, for its infinite spacing, and does not count
  }
  const Real to_fit = sampling::reached_by(merits_, count), to_check = sampling::reached_by(merits_, count + count / 4);
  const Real hole = std::max(least_angle * least_angle, sampling::reached_by(holes_, source_count() + count / 2));
  picks_[0].clear(), picks_[1].clear();
  for (Index s = 0; s < source_count(); ++s) {
    assign_roles(sources_[s], to_fit, to_check, hole);
    weigh(s);
  }
  collect(picks_[0], 1, fitting), collect(picks_[1], holes_per_check, checking);
}

void FarSampler::refine(const std::vector<Real> &residuals)
{
  const Real mean = std::reduce(residuals.begin(), residuals.end()) / static_cast<Real>(source_count());
  for (Index s = 0; s < source_count(); ++s) {
    if (residuals[s] <= mean) continue;
    Source &source = sources_[s];
    source.focus = std::max(2 * source.focus, 1 / std::max(merit_.closeness(source.square), epsilon)); // as if it were the nearest
  }
}

} // namespace h2
