// Weighted samples of a cell's far field: a quadrature rule whose nodes are closer together the nearer they are.
//
// The far field is a list of *sources*, cells with outlines. One rule chooses among all their points: a point's merit is
// its spacing over the fourth power of its distance. A lone point has a wide spacing, so it is taken in any company.
#pragma once

#include "mat/compress/outline.hpp"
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
  Depths depths;

  // Cells that are not known yet join `missing`, and the list is then incomplete.
  std::vector<Index> sources(const Cell &own, std::vector<Index> &missing) const;
};

class FarSampler {
public:
  // The sources have outlines.
  void select(const Bounds &own, const std::vector<Index> &sources, const ClusterTree &other, const PerCell<Outline> &outlines);
  Index source_count() const { return length(sources_); }

  // About `count` points to fit a basis to, and those of the next highest merit to check the fit; one of each from every
  // source at least.
  void draw(Index count, Sample &fitting, Sample &checking);

  // Raises the merits in the sources whose squared residuals are above the mean.
  void refine(const std::vector<Real> &residuals);

private:
  struct Source {
    const Outline *outline;
    Real square; // of its distance, softened
    Real focus;
  };
  struct Candidate {
    Real merit;
    int source, place;
  };
  enum class Role : std::uint8_t { unused, checks, fits };

  Real softened_square(const Real *point) const;
  void rank_candidates(Index wanted);
  void collect(Index source, std::span<Role> roles, Sample &fitting, Sample &checking);

  const Bounds *own_ = nullptr;
  Real softening_ = 0;
  std::vector<Source> sources_; // the nearest first
  std::vector<Candidate> candidates_;
  std::vector<Role> roles_;
  std::vector<Real> masses_;
};

} // namespace h2
