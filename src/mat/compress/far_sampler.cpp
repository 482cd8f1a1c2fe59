#include "mat/compress/far_sampler.hpp"

#include <numeric>

namespace h2 {

std::vector<Index> FarField::sources(const Cell &own, std::vector<Index> &missing) const
{
  // A larger cell has no active points yet, and its coarse outline serves only from this many of its diameters away.
  static const Real least_gap = tune("LEAST_GAP", 0.5);
  const bool whole_row = depths.has_whole_rows(own);
  const Cut last = depths.blocks();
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
    const bool opens = is_far ? is_larger && depths.leaves.is_above(cell) && gap < least_gap * cell.bounds.diameter()
                              : last.is_above(cell) && (is_larger || !last.is_above(own));
    if (!opens && is_far) found.push_back(s);
    if (opens && other.can_open(s, missing)) open.insert(open.end(), {s + 1, cell.right});
  }
  return found;
}

Real FarSampler::softened_square(const Real *point) const
{
  Real sum = softening_;
  for (Index k = 0; k < own_->dim(); ++k) {
    const Real outside = std::max(std::max(own_->low(k) - point[k], point[k] - own_->high(k)), 0.0);
    sum += outside * outside;
  }
  return sum;
}

void FarSampler::select(const Bounds &own, const std::vector<Index> &sources, const ClusterTree &other, const PerCell<Outline> &outlines)
{
  own_ = &own;
  sources_.clear();
  if (sources.empty()) return;
  static const Real soft = tune("SOFT", 0.5);
  softening_ = std::max(std::pow(soft * own.diameter(), 2), std::numeric_limits<Real>::min());
  for (const Index s : sources) {
    const Real gap = own.gap(other.cell(s).bounds);
    if (outlines[s].points.size() > 0) sources_.push_back({&outlines[s], softening_ + gap * gap, 1});
  }
  std::ranges::stable_sort(sources_, {}, &Source::square);
}

// Leaves the `wanted` candidates of the highest merit. The first point of each source is not among them.
void FarSampler::rank_candidates(Index wanted)
{
  candidates_.clear();
  Real least = -1;
  const auto keep_best = [&] {
    if (length(candidates_) <= wanted) return;
    std::ranges::nth_element(candidates_, candidates_.begin() + wanted, std::greater<>(), &Candidate::merit);
    least = candidates_[wanted].merit;
    candidates_.resize(wanted);
  };
  for (int s = 0; const auto &[outline, square, focus] : sources_) {
    const auto closeness = [&, factor = focus](Real of) { return factor * (sources_[0].square / of) * (sources_[0].square / of); };
    const Real best = closeness(square);
    for (int i = 1; i < outline->points.size() && outline->spacing[i] * best > least; ++i)
      if (const Real merit = outline->spacing[i] * closeness(softened_square(outline->points[i])); merit > least)
        candidates_.push_back({merit, s, i});
    if (length(candidates_) > 2 * wanted) keep_best();
    ++s;
  }
  keep_best();
}

// A fitted point stands for the points that descend from it, down to the next that are taken. A checking point lies in a
// hole of the fitted ones, where their basis errs most, and its weight is raised to stand for their share too.
void FarSampler::collect(Index source, std::span<Role> roles, Sample &fitting, Sample &checking)
{
  static const Real caution = tune("CAUTION", 3);
  const Outline &outline = *sources_[source].outline;
  roles[0] = Role::fits;
  if (const auto hole = std::ranges::find_if(roles, [](Role role) { return role != Role::fits; }); hole != roles.end()) *hole = Role::checks;
  masses_.resize(std::max(masses_.size(), roles.size()));
  for (Index i = 0; i < length(roles); ++i) {
    if (roles[i] == Role::unused) continue;
    masses_[i] = outline.mass[i];
    Index above = outline.nearest[i];
    while (roles[above] < roles[i]) above = outline.nearest[above];
    if (i > 0 && roles[above] == roles[i]) masses_[above] -= outline.mass[i];
  }
  for (Index i = 0; i < length(roles); ++i) {
    if (roles[i] == Role::unused) continue;
    Sample &sample = roles[i] == Role::fits ? fitting : checking;
    sample.points.append(outline.points, i);
    sample.weights.push_back(std::sqrt(std::max(1.0, masses_[i]) * (roles[i] == Role::fits ? 1 : caution)));
    sample.sources.push_back(source);
  }
}

void FarSampler::draw(Index count, Sample &fitting, Sample &checking)
{
  static const Real checks = tune("CHECKS", 0.5);
  rank_candidates(count + static_cast<Index>(count * checks));
  const Index fitted = std::min(count, length(candidates_));
  std::ranges::nth_element(candidates_, candidates_.begin() + fitted, std::greater<>(), &Candidate::merit);

  // Each source needs roles up to its last candidate, and for one more point.
  std::vector<Index> starts(sources_.size() + 1, 2);
  starts[0] = 0;
  for (const Candidate &candidate : candidates_) starts[candidate.source + 1] = std::max<Index>(starts[candidate.source + 1], candidate.place + 2);
  for (Index s = 0; s < source_count(); ++s) starts[s + 1] = starts[s] + std::min(starts[s + 1], sources_[s].outline->points.size());
  roles_.assign(starts.back(), Role::unused);
  for (Index i = 0; i < length(candidates_); ++i) roles_[starts[candidates_[i].source] + candidates_[i].place] = i < fitted ? Role::fits : Role::checks;

  for (Sample *sample : {&fitting, &checking}) {
    sample->points.clear();
    sample->points.stride = sources_[0].outline->points.stride;
    sample->weights.clear();
    sample->sources.clear();
  }
  for (Index s = 0; s < source_count(); ++s) collect(s, std::span(roles_).subspan(starts[s], starts[s + 1] - starts[s]), fitting, checking);
}

void FarSampler::refine(const std::vector<Real> &residuals)
{
  const Real mean = std::reduce(residuals.begin(), residuals.end()) / static_cast<Real>(source_count());
  for (Index s = 0; s < source_count(); ++s) {
    if (residuals[s] <= mean) continue;
    Source &source = sources_[s];
    const Real remoteness = std::min(source.square / sources_[0].square, 1 / epsilon);
    source.focus = std::max(2 * source.focus, remoteness * remoteness); // as if it were the nearest
  }
}

} // namespace h2
