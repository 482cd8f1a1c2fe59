// Weighted samples of a cell's far field: a quadrature rule whose nodes are closer together the nearer they are.
//
// The far field is a list of *sources*, cells with outlines. One rule chooses among all their points: a point's merit is
// its need over a power of its distance. So a lone point is taken in any company, and so is a crowd.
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
  void select(const Bounds &own, bool whole_row, const std::vector<Index> &sources, const ClusterTree &other,
              const PerCell<Outline> &outlines);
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
  struct Rule {
    bool whole_row;
    Real nearest_square;

    Real closeness(Real square) const;
  };
  enum class Role : std::uint8_t { unused, checks, fits };

  void rate(const Source &source, Real *squares, Real *merits) const;
  void assign_roles(const Outline &outline, Range points, Real to_fit, Real to_check);
  void collect(Index source, Sample &fitting, Sample &checking);

  const Bounds *own_ = nullptr;
  Rule rule_{};
  Real softening_ = 0;
  std::vector<Source> sources_;
  Buffer<Real> squares_, merits_; // of each source's points in turn
  std::vector<Role> roles_;       // of one source's points
  std::vector<Index> taken_;
  std::vector<Real> masses_;
};

} // namespace h2
