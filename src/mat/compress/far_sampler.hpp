// Weighted samples of a cell's far field: a quadrature rule whose nodes are closer together the nearer they are.
//
// The far field is a list of *sources*, cells with outlines. One rule chooses among all their points: a point's merit is
// its need over a power of its distance. So a lone point is taken in any company, and so is a crowd.
#pragma once

#include "mat/compress/outline.hpp"
#include "mat/compress/periods.hpp"
#include "mat/compressed.hpp"

namespace h2 {

struct Sample {
  Points points;
  std::vector<Real> weights;  // the square root of the number of points that each stands for
  std::vector<Index> sources; // of each point, by place in their list
};

// Which cells of `other` make up the far field of a cell. It holds every block in which the cell has its skeleton.
struct FarField {
  const ClusterTree &other;
  Admissibility rule;
  const Periods &periods;
  Depths depths;

  // Cells that are not known yet join `missing`, and the list is then incomplete.
  std::vector<Index> sources(const Cell &own, std::vector<Index> &missing) const;
};

class FarSampler {
public:
  // The sources have outlines. See sampling::Merit.
  void select(const Bounds &own, bool is_steep, const std::vector<Index> &sources, const FarField &field, const PerCell<Outline> &outlines);
  Index source_count() const { return length(sources_); }

  // About `count` points to fit a basis to, and those of the next highest merit to check the fit; one of each from every
  // source at least.
  void draw(Index count, Sample &fitting, Sample &checking);

  // Raises the merits in the sources whose squared residuals are above the mean.
  void refine(const std::vector<Real> &residuals);

private:
  struct Source {
    const Outline *outline;
    const Bounds *bounds;
    Index first; // of its points among the ratings
    Real square; // of its distance, softened
    Real focus = 1;
  };
  struct Pick {
    Index source, point;
    Real mass;
  };
  enum class Role : std::uint8_t { unused, checks, fits };

  const Bounds &own_beside(const Bounds &source);
  sampling::Ratings ratings_of(const Source &source);
  void assign_roles(const Source &source, Real to_fit, Real to_check, Real hole);
  void weigh(Index source);
  void collect(const std::vector<Pick> &picks, Real factor, Sample &sample) const;

  const Bounds *own_ = nullptr;
  const Periods *periods_ = nullptr;
  Bounds image_;
  sampling::Merit merit_{};
  std::vector<Source> sources_;
  Buffer<Real> squares_, merits_, holes_;
  std::array<std::vector<Pick>, 2> picks_; // to fit, and to check

  // Of one source's points.
  std::vector<Role> roles_;
  Buffer<Index> taken_;
  std::vector<Real> masses_;
};

} // namespace h2
