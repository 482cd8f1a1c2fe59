#include "mat/nested_bases.hpp"

#include "core/random.hpp"
#include "mat/skeletonizer.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

class BasisBuilder {
public:
  BasisBuilder(const BasisRequest &request, Side &side, const Side &other, bool of_columns)
      : request_(request), side_(side), of_columns_(of_columns), partition_(side.tree().partition()), leaf_depth_(side.leaf_depth()),
        sampler_(side, other.tree(), request.effort * std::max<Index>(128, 2 * other.tree().size(leaf_depth_, 0))),
        skeletonizer_(request.kernel, of_columns, sampler_, request.effort)
  {
    for (int depth = 0; depth <= leaf_depth_; ++depth) all_shares_ += static_cast<Real>(box_count(depth)) * share(depth);
  }

  // The active points of the owned boxes with their weights, in an order in which every prefix covers the box.
  PerBox<Sample> active_samples(int depth, const BasisBuilder &opposite) const
  {
    PerBox<Sample> samples(partition_, depth);
    for (const Index box : each(samples.owned())) {
      Sample &sample = samples[box];
      const std::vector<Real> weights = weights_of(depth, box);
      if (depth == leaf_depth_) {
        sample = opposite.sampler_.leaf_pool(box), sample.weights = weights;
        continue;
      }
      const PointsView points = active(depth, box);
      sample.points = Points(points.stride);
      sample.points.reserve(points.size);
      std::vector<Index> order; // the children's pivots in turn
      for (Index left = probes_[2 * box].cols(), i = 0; i < points.size; ++i)
        for (const Index j : {i < left ? i : points.size, left + i})
          if (j < points.size) order.push_back(j);
      sample.strays = spread_front(points, side_.tree().format().dim, order);
      for (const Index j : order) sample.points.append(points, j), sample.weights.push_back(weights[j]);
    }
    return samples;
  }

  // Returns whether the bases serve whole rows.
  bool build(int depth, bool may_be_smooth, PerBox<Sample> opposite)
  {
    opposite_ = std::move(opposite);
    std::vector<Index> wanted = side_.pairs().far[depth].members();
    if (may_be_smooth) wanted.insert(wanted.end(), side_.pairs().near[depth].members().begin(), side_.pairs().near[depth].members().end());
    Points ghosts = sampler_.ghosts();
    for (const Index box : opposite_.fetch(std::move(wanted))) ghosts.append(opposite_[box].points);
    const Loan samples(request_.kernel);
    of_columns_ ? request_.kernel.acquire(ghosts, side_.points()) : request_.kernel.acquire(side_.points(), ghosts);

    const bool whole_row = may_be_smooth && is_smooth(depth), skip = !whole_row && is_incompressible(depth);
    PerBox<Basis> bases(partition_, depth);
    partition_.comm().together([&] {
      for (const Index box : each(bases.owned())) {
        if (const auto tried = trials_.find(box); tried != trials_.end()) bases[box] = std::move(tried->second);
        else bases[box] = skip && has_far_field(depth, box) ? Basis::identity(active(depth, box).size) : skeletonize(depth, box, whole_row);
      }
    });
    trials_.clear();
    advance_probes(depth, bases);
    side_.set_bases(depth, std::move(bases));
    return whole_row;
  }

private:
  // Each box gets the same part of the squared error, but for a little more where its entries are many.
  Real share(int depth) const { return std::pow(1.25, leaf_depth_ - depth); }
  PointsView active(int depth, Index box) const { return side_.points(depth, Side::Set::active, box); }

  Index mean_active(int depth) const { return partition_.comm().sum(side_.active_span(depth).size) / box_count(depth); }

  bool has_far_field(int depth, Index box)
  {
    sampler_.select(depth, box, false, opposite_);
    return !sampler_.is_empty();
  }

  // Random signs on the box's points, taken through the bases below it. Their columns estimate the bases' norms.
  Matrix probes_of(int depth, Index box) const
  {
    constexpr Index count = 16;
    Matrix probes(count, active(depth, box).size);
    if (depth == leaf_depth_) {
      const std::uint64_t seed = hash(box, -1);
      for (Index j = 0; j < probes.cols(); ++j)
        for (std::uint64_t i = 0, bits = scramble(seed + j); i < count; ++i) probes(static_cast<Index>(i), j) = random_sign(bits >> i);
      return probes;
    }
    const Matrix &left = probes_[2 * box], &right = probes_[2 * box + 1];
    copy(left, probes.view().columns(0, left.cols())), copy(right, probes.view().columns(left.cols(), right.cols()));
    return probes;
  }

  void advance_probes(int depth, const PerBox<Basis> &bases)
  {
    if (depth == 0) return;
    PerBox<Matrix> next(partition_, depth);
    for (const Index box : each(next.owned())) {
      const Matrix probes = probes_of(depth, box);
      bases[box].gather(probes, false, next[box].reshape(probes.rows(), bases[box].rank()));
    }
    if (depth <= partition_.chunk_depth()) next.fetch(partition_.descendants(depth - 1, depth));
    probes_ = std::move(next);
  }

  std::vector<Real> weights_of(int depth, Index box) const
  {
    std::vector<Real> weights(active(depth, box).size, 1.0);
    if (depth < leaf_depth_) {
      const Matrix probes = probes_of(depth, box);
      for (Index j = 0; j < probes.cols(); ++j)
        weights[j] = std::sqrt(std::max(1.0, squared_norm(probes.view().columns(j, 1)) / static_cast<Real>(probes.rows())));
    }
    return weights;
  }

  Basis skeletonize(int depth, Index box, bool whole_row)
  {
    const Real allowed_error = request_.allowed_error * std::sqrt(share(depth) / all_shares_);
    return skeletonizer_.skeletonize(
        {depth, box, active(depth, box), weights_of(depth, box), whole_row, opposite_, allowed_error, request_.relative_error});
  }

  // The part of their active points that a few boxes keep. Their bases stay in `trials_`.
  Real try_boxes(int depth, bool whole_row)
  {
    const Index boxes = box_count(depth), count = std::clamp<Index>(boxes / 16, 1, 8);
    std::vector<Real> squares(2);
    trials_.clear();
    partition_.comm().together([&] {
      for (Index trial = 0; trial < count; ++trial) {
        const Index box = boxes / count * trial + random_below(boxes / count, hash(depth, trial));
        if (!partition_.owned(depth).contains(box)) continue;
        const Basis &basis = trials_[box] = skeletonize(depth, box, whole_row);
        squares[0] += std::pow(basis.rank(), 2), squares[1] += std::pow(basis.size(), 2);
      }
    });
    partition_.comm().sum_each(squares);
    return squares[1] > 0 ? std::sqrt(squares[0] / squares[1]) : 1;
  }

  // Whether the parents' near blocks would be smaller than this depth's near and far blocks together.
  bool is_smooth(int depth)
  {
    constexpr Index dear = 220; // active points; factorizations then outweigh the products that they save
    if (mean_active(depth) > dear) return false;
    const bool smooth = try_boxes(depth, true) < 0.8;
    if (!smooth) trials_.clear();
    return smooth;
  }

  // Whether the bases of a depth would cost more than they save. Identities are exact, and quick.
  bool is_incompressible(int depth)
  {
    constexpr Index cheap = 128, dear = 1500; // active points of a box
    const Index size = mean_active(depth);
    if (size <= cheap) return false;
    skipping_ = (skipping_ && size > dear) || try_boxes(depth, false) > 0.97;
    return skipping_;
  }

  const BasisRequest &request_;
  Side &side_;
  bool of_columns_;
  const Partition &partition_;
  int leaf_depth_;
  FarSampler sampler_;
  Skeletonizer skeletonizer_;
  Real all_shares_ = 0;
  PerBox<Matrix> probes_; // of the depth below
  PerBox<Sample> opposite_;
  std::map<Index, Basis> trials_;
  bool skipping_ = false;
};

} // namespace

int build_bases(const BasisRequest &request, Side &rows, Side *cols)
{
  const Timed timed(Phase::bases);
  BasisBuilder of_rows(request, rows, cols != nullptr ? *cols : rows, false);
  const auto of_cols = cols != nullptr ? std::make_unique<BasisBuilder>(request, *cols, rows, true) : nullptr;
  int near_depth = rows.leaf_depth();
  for (int depth = near_depth; depth >= 0; --depth) {
    PerBox<Sample> row_samples = of_rows.active_samples(depth, of_cols ? *of_cols : of_rows);
    if (of_cols) {
      of_rows.build(depth, false, of_cols->active_samples(depth, of_rows));
      of_cols->build(depth, false, std::move(row_samples));
    } else if (of_rows.build(depth, request.smooth_levels && depth == near_depth && depth > 0, std::move(row_samples))) --near_depth;
    request.after_depth(depth, near_depth);
  }
  return near_depth;
}

} // namespace h2
