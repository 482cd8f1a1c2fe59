// What the primitives work on: flat lists of jobs, which set-up fills and nothing changes afterwards.
//
// A batch borrows its matrices. Its slots count from the start of a vector, which the step that applies it names.
#pragma once

#include "core/dense.hpp"
#include "core/points.hpp"

#include <array>
#include <span>

namespace h2 {
class Kernel;
}

namespace h2::exec {

// Ranges of slots and their copies. No two ranges meet, nor do two copies.
struct Moves {
  struct Move {
    Range from;
    Index to;
  };
  std::vector<Move> list;

  Index bytes() const { return Index{sizeof(Move)} * length(list); }
};

// Matrices P, each between the slots `large` and `small`. No two share a slot.
struct Bases {
  // P(rows[i], j) = matrix(i, j), and P(picks[j], first_pick + j) = 1.
  struct Basis {
    Range large, small;
    ConstView matrix;
    const int *rows = nullptr; // null for 0, 1, 2, ...
    std::span<const int> picks{};
    Index first_pick = 0;
    Real complement = 0; // the weight of I - U U^H, where U is the matrix, and has all the rows
  };
  std::vector<Basis> list;

  Index bytes() const { return Index{sizeof(Basis)} * length(list); }
};

// A sum of dense tiles, which are stored or else evaluated.
struct Tiles {
  struct Tile {
    Range rows;
    Range parts;                  // in `parts`: its columns
    Index width = 0;              // their number
    Index mirrored = 0;           // the sum also holds the mirror image of so many of them: the first, in whole parts
    Index offset = 0, stride = 0; // among the entries
  };
  std::vector<Tile> list;
  std::vector<Range> parts;
  bool hermitian = false; // a mirror image is the adjoint, and else the transpose

  const Scalar *entries = nullptr; // followed by simd::padding finite numbers
  const Kernel *kernel = nullptr;  // if there are none
  const Points *row_points = nullptr, *col_points = nullptr;

  // If there are any, the rows of tile i are all the row points, moved by shifts[i].
  std::vector<std::array<Real, 3>> shifts;

  // Cuts a dense panel, with no gaps between its stored columns, into tiles that stay in the cache. The first `mirrored` ranges of its
  // columns are so.
  void add_panel(Range rows, std::span<const Range> cols, Index mirrored, Index offset);

  std::span<const Range> parts_of(const Tile &tile, Index columns) const; // of the first so many
  Index bytes() const;
};

// A matrix that serves many: `left`, or left right^T.
struct RepeatedMatrix {
  Matrix left{}, right{};
  Matrix mirror{}; // of a small one: left^T, and then right^T. With these a single vector needs no packing
  bool is_factored = false;

  static constexpr Index large = 150; // rows, from which on a matrix leaves the second-level cache

  RepeatedMatrix() = default;
  explicit RepeatedMatrix(Matrix whole);
  RepeatedMatrix(Matrix first, Matrix second);

  Index entry_count() const { return left.view().count() + right.view().count(); }
  Index bytes() const { return left.bytes() + right.bytes() + mirror.bytes(); }
};

// The sum of a few matrices at many places each. Any two targets are the same or do not meet, and a group has none twice.
struct Repeats {
  struct Group {
    const RepeatedMatrix *matrix;
    bool transposed;
    std::vector<Range> from{}, to{}; // by ascending targets, once it has been added

    void sort(); // which add() does unless it has been done
  };
  std::vector<Group> groups;
  std::vector<Index> targets; // their first slots, ascending

  void add(Group group);
  Range uses_of(const Group &group, Range run) const; // those whose targets lie in a run of `targets`
  Index bytes() const;
};

// One matrix K = lower upper^T of two lower triangles, and the ranges of slots that are solved with it.
struct Factors {
  ConstView lower, upper;
  std::vector<Range> list;

  Index bytes() const { return Index{sizeof(Range)} * length(list); }
};

// Some slots in their order: by ranges, or one by one.
struct Places {
  std::span<const Range> ranges{};
  std::span<const std::uint32_t> slots{};
};

// A sum of terms L diag(scales) R^T, each on some slots. They are applied in double precision, however they are stored.
struct Terms {
  enum class Format { real_single, single, full }; // float, Single or Scalar
  struct Term {
    const void *left, *right; // with padded columns
    const Real *scales;
    Index rows, cols;
    Range places; // in `ranges` or `slots`, whichever the batch has

    Index stride() const;
  };
  std::vector<Term> list;
  std::vector<Range> ranges;
  Buffer<std::uint32_t> slots; // each of which is in one term's places
  Format format = Format::real_single;
  bool hermitian = true; // R = conj(L), and `right` is `left`

  Places places_of(const Term &term) const;
  Scalar entry(const Term &term, const void *factor, Index i, Index j) const;
  Index bytes() const;

  // Y += Z diag(scales)^{1/2} L^T, on the term's slots. So a Hermitian term is the covariance of what a standard normal Z adds.
  void add_root(const Term &term, ConstView Z, View Y) const;
};

} // namespace h2::exec
