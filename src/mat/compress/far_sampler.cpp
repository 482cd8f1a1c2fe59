#include "mat/compress/far_sampler.hpp"

#include <bit>
#include <numeric>

namespace h2 {

namespace {

// Finds the merits that given numbers of points reach, to a quarter of an octave.
class Histogram {
public:
  explicit Histogram(std::span<const Real> merits)
  {
    for (const Real merit : merits) highest_ = std::max(highest_, bin_of(merit));
    for (const Real merit : merits) ++counts_[std::min<Index>(highest_ - bin_of(merit), length(counts_) - 1)];
  }

  Real reached_by(Index count) const
  {
    for (Index bin = 0; bin + 1 < length(counts_) && bin < highest_; ++bin)
      if ((count -= counts_[bin]) <= 0) return std::bit_cast<Real>((highest_ - bin) << unused_bits);
    return 0;
  }

private:
  // Positive numbers are ordered as their bits are, of which the leading ones are a logarithm.
  static constexpr int unused_bits = 50;
  static Index bin_of(Real merit) { return std::bit_cast<Index>(merit) >> unused_bits; }

  Index highest_ = 0;
  std::array<int, 512> counts_{};
};

} // namespace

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
    const Real gap = own.bounds.gap(cell.bounds);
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

void FarSampler::select(const Bounds &own, bool whole_row, const std::vector<Index> &sources, const ClusterTree &other,
                        const PerCell<Outline> &outlines)
{
  own_ = &own;
  sources_.clear();
  if (sources.empty()) return;
  softening_ = std::max(std::pow(own.diameter() / 2, 2), std::numeric_limits<Real>::min());
  for (const Index s : sources) {
    const Real gap = own.gap(other.cell(s).bounds);
    if (outlines[s].points.size() > 0) sources_.push_back({&outlines[s], softening_ + gap * gap, 1});
  }
  rule_ = {whole_row, infinity};
  for (const Source &source : sources_) rule_.nearest_square = std::min(rule_.nearest_square, source.square);
}

// Next to a singularity the error of a basis falls steeply with distance. A kernel that is smooth throughout has no such scale.
Real FarSampler::Rule::closeness(Real square) const
{
  const Real ratio = nearest_square / square;
  return whole_row ? ratio : (ratio * ratio) * (ratio * ratio);
}

void FarSampler::rate(const Source &source, Real *squares, Real *merits) const
{
  const Index n = source.outline->points.size();
  std::fill_n(squares, n, softening_);
  for (Index k = 0; k < own_->dim(); ++k) {
    const Real *x = source.outline->axes.data() + k * n, half = own_->side(k) / 2, centre = own_->low(k) + half;
    for (Index i = 0; i < n; ++i) {
      const Real beyond = std::abs(x[i] - centre) - half, outside = (beyond + std::abs(beyond)) / 2;
      squares[i] += outside * outside;
    }
  }
  const Rule rule = rule_;
  const Real *need = source.outline->need.data(), focus = source.focus;
  for (Index i = 0; i < n; ++i) merits[i] = need[i] * focus * rule.closeness(squares[i]);
  merits[0] = 0; // the first point is always taken, and does not count
}

// The merits only guess where the error lies, so a source also has checks that do not follow them: the points that cover it
// best, and the nearest, among those that are not fitted.
void FarSampler::assign_roles(const Outline &outline, Range points, Real to_fit, Real to_check)
{
  constexpr Index own_checks = 2;    // of each kind; one could lie near a zero of the error
  constexpr Real widest_angle = 0.2; // under which the cell sees a hole that is not checked
  const Real *merits = &merits_[points.first], *squares = &squares_[points.first];
  std::array<std::pair<Real, Index>, own_checks> nearest;
  nearest.fill({infinity, 0});
  roles_.assign(points.size, Role::unused);
  roles_[0] = Role::fits;
  taken_.assign(1, 0);
  for (Index i = 1, holes = 0; i < points.size; ++i) {
    if (merits[i] >= to_check || holes < own_checks || outline.spacing[i] * outline.spacing[i] > widest_angle * widest_angle * squares[i]) {
      roles_[i] = merits[i] >= to_fit ? Role::fits : Role::checks;
      holes += roles_[i] == Role::checks ? 1 : 0;
      taken_.push_back(i);
    } else if (squares[i] < nearest.front().first) {
      nearest.front() = {squares[i], i};
      std::iter_swap(nearest.begin(), std::ranges::max_element(nearest));
    }
  }
  for (const auto &[square, i] : nearest) {
    if (i == 0) continue;
    roles_[i] = Role::checks;
    taken_.push_back(i);
  }
}

// A point stands for those that descend from it, down to the next that have its role. A check lies in a hole of the fitted
// points, where their basis errs most, and its weight is raised to stand for the other holes too.
void FarSampler::collect(Index source, Sample &fitting, Sample &checking)
{
  constexpr Real holes_per_check = 3;
  const Outline &outline = *sources_[source].outline;
  masses_.resize(std::max(masses_.size(), roles_.size()));
  for (const Index i : taken_) masses_[i] = outline.mass[i];
  for (const Index i : taken_) {
    Index above = outline.nearest[i];
    while (roles_[above] < roles_[i]) above = outline.nearest[above];
    if (i > 0 && roles_[above] == roles_[i]) masses_[above] -= outline.mass[i];
  }
  for (const Index i : taken_) {
    Sample &sample = roles_[i] == Role::fits ? fitting : checking;
    sample.points.append(outline.points, i);
    sample.weights.push_back(std::sqrt(std::max(1.0, masses_[i]) * (roles_[i] == Role::fits ? 1 : holes_per_check)));
    sample.sources.push_back(source);
  }
}

void FarSampler::draw(Index count, Sample &fitting, Sample &checking)
{
  std::vector<Range> ranges;
  for (const Source &source : sources_) ranges.push_back({ranges.empty() ? 0 : ranges.back().end(), source.outline->points.size()});
  squares_.resize(ranges.back().end());
  merits_.resize(ranges.back().end());
  for (Index s = 0; s < source_count(); ++s) rate(sources_[s], &squares_[ranges[s].first], &merits_[ranges[s].first]);
  const Histogram histogram(merits_);
  const Real to_fit = histogram.reached_by(count), to_check = histogram.reached_by(count + count / 4);

  for (Sample *sample : {&fitting, &checking}) {
    sample->points.clear();
    sample->points.stride = sources_[0].outline->points.stride;
    sample->weights.clear();
    sample->sources.clear();
  }
  for (Index s = 0; s < source_count(); ++s) {
    assign_roles(*sources_[s].outline, ranges[s], to_fit, to_check);
    collect(s, fitting, checking);
  }
}

void FarSampler::refine(const std::vector<Real> &residuals)
{
  const Real mean = std::reduce(residuals.begin(), residuals.end()) / static_cast<Real>(source_count());
  for (Index s = 0; s < source_count(); ++s) {
    if (residuals[s] <= mean) continue;
    Source &source = sources_[s];
    source.focus = std::max(2 * source.focus, 1 / std::max(rule_.closeness(source.square), epsilon)); // as if it were the nearest
  }
}

} // namespace h2
