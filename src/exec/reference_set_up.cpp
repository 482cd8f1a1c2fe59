// The primitives of set-up by their definitions.
#include "core/dense.hpp"
#include "exec/set_up.hpp"

namespace h2::exec {

namespace {

class PlainSetUp : public SetUpOps {
  Matrix sum_directly(const DirectSums &job) const override
  {
    Matrix K(job.rows.size, job.cols.size), sums = Matrix::zeros(job.rows.size, job.X.rows + (job.with_squares ? 1 : 0));
    fill_rows(job.kernel, job.transposed, job.rows, job.cols, K);
    for (Index w = 0; w < sums.cols(); ++w)
      for (Index j = 0; j < K.cols(); ++j)
        for (Index i = 0; i < K.rows(); ++i) sums(i, w) += K(i, j) * (w < job.X.rows ? job.X(w, j) : conjugate(K(i, j)));
    return sums;
  }

  void sort(const Halvings &job) const override
  {
    std::ranges::stable_sort(job.members, {}, [&](Index i) {
      std::vector<Index> nodes(job.dim, 1);
      Index sides = 0;
      for (Index h = 0; h < job.count; ++h) {
        const Index axis = (job.first_axis + h) % job.dim,
                    side = job.points[i][axis] <= job.middles[axis * job.heap_size() + nodes[axis]] ? 0 : 1;
        nodes[axis] = 2 * nodes[axis] + side;
        sides = 2 * sides + side;
      }
      return sides;
    });
  }

  Buffer<std::int32_t> find_nearest(const NearestBoxes &job) const override
  {
    const auto bounds_of = [&](Index node) {
      Bounds bounds(job.tree.dim);
      std::copy_n(&job.tree.limits[2 * job.tree.dim * node], 2 * job.tree.dim, bounds.limits().begin());
      return bounds;
    };
    Buffer<std::int32_t> found;
    for (const Index query : job.queries) {
      const Bounds own = bounds_of(query);
      Bounds centre = own;
      for (Index k = 0; k < own.dim(); ++k) centre.limits()[2 * k + 1] = -(centre.limits()[2 * k] += own.side(k) / 2);
      std::vector<std::tuple<Real, Index, Index>> rated;
      for (std::vector<Index> open{job.tree.root}; !open.empty();) {
        const Index s = open.back();
        const BoxNode &node = job.tree.nodes[s];
        open.pop_back();
        if (s == query || bounds_of(s).empty()) continue;
        if (job.is_above(node) && node.left != BoxNode::closed) open.insert(open.end(), {node.left, node.right});
        else rated.emplace_back(own.gap(bounds_of(s)) + centre.gap(bounds_of(s)), node.cell, s);
      }
      std::ranges::sort(rated);
      for (Index i = 0; i < job.count; ++i) found.push_back(static_cast<std::int32_t>(i < length(rated) ? std::get<2>(rated[i]) : none));
    }
    return found;
  }

  static Points points_of_problem(const Conditionals &batch, const Conditionals::Job &job)
  {
    Points all(batch.dim + 1), chosen(batch.dim + 1);
    std::vector<std::pair<Real, Index>> rated;
    for (const BoxPart part : batch.parts_of(job))
      for (Index i = 0; i < part.size; ++i) {
        rated.emplace_back(Conditionals::handicap(i), all.size());
        all.append(batch.points_of(part.box), i);
      }
    const Range own{all.size() - job.own, job.own};
    rated.resize(own.first);
    for (auto &[rating, i] : rated) {
      Real least = infinity;
      for (const Index j : each(own)) {
        Real square = 0;
        for (Index k = 0; k < batch.dim; ++k) square += std::pow(all[i][k] - all[j][k], 2);
        least = std::min(least, square);
      }
      rating *= least;
    }
    std::ranges::sort(rated);
    for (Index j = 0; j < batch.neighbors; ++j) {
      chosen.append(all, j < own.first ? rated[j].second : own.first);
      if (j >= own.first) chosen.records.back() = unheard_nugget;
    }
    chosen.append(all.view().slice(own));
    return chosen;
  }

  // Gaussian elimination turns K into the inverse precisions, and the identity into W.
  void condition(const Conditionals &batch) const override
  {
    for (Index number = 0; number < length(batch.jobs); ++number) {
      const Points points = points_of_problem(batch, batch.jobs[number]);
      const Index n = points.size(), own = n - batch.neighbors;
      Matrix K(n, n), W = Matrix::identity(n);
      batch.kernel.fill(points, points, K);
      const Real diagonal = std::abs(K(0, 0));
      for (Index j = 0; j < n; ++j) K(j, j) += points[j][batch.dim];
      std::vector<Real> precisions(n), weights(n * own);
      for (Index j = 0; j < n && std::real(K(j, j)) > least_pivot * diagonal; ++j) {
        precisions[j] = 1 / std::real(K(j, j));
        for (Index i = j + 1; i < n; ++i)
          for (Matrix *A : {&W, &K}) add(-K(j, i) * precisions[j], A->view().columns(j, 1), A->view().columns(i, 1));
      }
      for (Index i = 0; i < n * own; ++i) weights[i] = std::real(W(i % n, batch.neighbors + i / n));
      batch.receive(number, {points.ids, &precisions[batch.neighbors], {weights.data(), n, own}});
    }
  }
};

} // namespace

const SetUpOps &plain_set_up()
{
  static const PlainSetUp ops;
  return ops;
}

} // namespace h2::exec
