#include "gp/distances.hpp"

#include "gp/whole_tree.hpp"
#include "tree/splitting.hpp"

namespace h2::gp {

namespace {

// Longitude and latitude as a place in space, and each periodic coordinate within half a period of 0.
Points plain_places(const Data &data, const Sites &sites, Index coordinates)
{
  const Points positions = data.frame.positions(sites);
  Points places(coordinates + (data.model.geographic ? 1 : 0));
  places.ids = positions.ids;
  for (Index i = 0; i < sites.size(); ++i) {
    if (data.model.geographic) places.records.insert(places.records.end(), positions[i], positions[i] + 3);
    for (Index a = data.model.geographic ? 2 : 0; a < coordinates; ++a) {
      const Real x = sites.coordinates[i * sites.dim + a], period = data.frame.period(a);
      places.records.push_back(period > 0 ? std::remainder(x, period) : x);
    }
  }
  return places;
}

class NearestDatum {
public:
  NearestDatum(const Data &data, Index coordinates)
      : tree_(whole_tree(plain_places(data, data.measured.sites, coordinates), coordinates + (data.model.geographic ? 1 : 0), tip_size)),
        periods_(tree_->points().stride)
  {
    for (Index a = 0; a < coordinates; ++a) periods_[a + length(periods_) - coordinates] = data.frame.period(a);
  }

  Real distance_from(const Real *place) const
  {
    std::vector<Real> x(place, place + periods_.size());
    Real best = infinity;
    search_images(x, 0, best);
    return std::sqrt(best);
  }

private:
  void search_images(std::vector<Real> &x, Index axis, Real &best) const
  {
    if (axis == length(x)) return search(0, x.data(), best);
    search_images(x, axis + 1, best);
    if (periods_[axis] == 0) return;
    const Real own = x[axis];
    x[axis] -= std::copysign(periods_[axis], own);
    search_images(x, axis + 1, best);
    x[axis] = own;
  }

  void search(Index c, const Real *x, Real &best) const
  {
    const Cell &cell = tree_->cell(c);
    if (squared_distance(x, cell.bounds) >= best) return;
    if (cell.is_tip()) {
      for (const Index i : each(cell.positions)) best = std::min(best, squared_distance(x, tree_->points()[i], length(periods_)));
      return;
    }
    auto [nearer, further] = children(c, cell);
    if (squared_distance(x, tree_->cell(further).bounds) < squared_distance(x, tree_->cell(nearer).bounds)) std::swap(nearer, further);
    search(nearer, x, best);
    search(further, x, best);
  }

  std::shared_ptr<const ClusterTree> tree_;
  std::vector<Real> periods_; // of each coordinate of a place, or 0
};

} // namespace

std::vector<Real> distances_to_data(const Team &team, const Data &data, const Sites &targets, Index coordinates)
{
  const NearestDatum nearest(data, coordinates);
  const Points places = plain_places(data, targets, coordinates);
  const Pieces pieces{places.size(), 1024};
  std::vector<Real> distances(places.size());
  team.share(pieces.count(), 256, [&](Index piece) {
    for (const Index i : each(pieces[piece])) distances[i] = nearest.distance_from(places[i]);
  });
  team.comm.sum_each(distances);
  return distances;
}

} // namespace h2::gp
