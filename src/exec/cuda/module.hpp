// What the library and its CUDA module agree on: a device, and the arguments of its kernels. All are plain data.
//
// The kernels work on one array of slots, which holds a plan's own and then a buffer. Slots are counted from its start.
#pragma once

#include <petscconf.h>

#include <cstdint>

namespace h2::exec::cuda {

using Index = std::int64_t;

#ifdef PETSC_USE_COMPLEX
struct alignas(16) Value {
  double real, imaginary;
};
#else
using Value = double;
#endif

// In the device's memory.
template <class T>
struct Array {
  T *data;
  Index size;
};

struct Slots {
  Array<Value> values;
  Index width;
};

constexpr int team_size = 128;    // the threads of a block
constexpr int vectors_a_tile = 4; // that share an evaluated entry, within a thread's registers
constexpr int targets_a_run = 8;  // that share an entry of a repeated matrix, likewise

enum class Primitive { scale, move, interpolate, tiles, repeats, terms, gather, solve };

// A block for every team_size values. With no factors, they become zero.
struct ScaleSlots {
  static constexpr Primitive primitive = Primitive::scale;
  Index first, count;
  Array<double> factors;
};

// A block for each move.
struct MoveSlots {
  static constexpr Primitive primitive = Primitive::move;
  struct Job {
    Index from, to, size;
  };
  Array<Job> jobs;
  bool adds;
};

// A block for each basis and vector.
struct InterpolateSlots {
  static constexpr Primitive primitive = Primitive::interpolate;
  struct Job {
    Index large, small, small_size, rows, cols;
    Index matrix;                        // in `matrices`
    Index row_list;                      // in `indices`, or negative
    Index picks, pick_count, first_pick; // the first is in `indices`
    double complement;
    Index space; // slots for as many as the rows, if there is a complement
  };
  Array<Job> jobs;
  Array<Value> matrices;
  Array<int> indices;
  bool to_small, conjugated;
  Index complements; // how far their vector lies from this one
};

struct PointSet {
  Array<double> records;
  Array<Index> ids;
  Index stride;
};

// The formulas are those of kernels/radial.hpp, radial_table.hpp and tensor.hpp.
struct Function {
  enum class Kind { stored, gaussian, exponential, matern32, matern52, inverse, wave, table, tensor };
  struct Table {
    Array<double> coefficients;
    Array<Index> halves;
    Index first, roots, terms, parts;
    int root_shift;
    double factor, at_zero[2];
  };
  struct Tensor {
    double along, across, radius, curvature, overlap;
  };
  Kind kind;
  Index dim;
  double rate;
  Table table;
  Tensor tensor;
};

// A block for each job and group of vectors. A job is one of a tile's two products, whose sums go to the buffer.
struct SumTiles {
  static constexpr Primitive primitive = Primitive::tiles;
  struct Job {
    Index first_row, rows;
    Index columns, cols; // the first is in `columns`
    Index offset, stride;
    Index shift; // in `shifts`, or negative
    Index sums;
    bool to_cols, conjugated;
  };
  Array<Job> jobs;
  Array<std::uint32_t> columns;
  Array<Value> entries;
  Array<double> shifts;
  PointSet row_points, col_points;
  Function function;
  Index from;
};

// A block for each run of targets and vector, which owns them.
struct SumRepeats {
  static constexpr Primitive primitive = Primitive::repeats;
  struct Group {
    Array<Value> first, second; // it applies first, or if there is a rank, second first^T
    Index rows, cols, rank;     // of the whole; the rank is negative if there is none
    bool transposed;            // `first` is stored so, and is the whole
  };
  struct Visit {
    Index group, first_use, uses;
  };
  struct Use {
    Index from, to;
  };
  Array<Group> groups;
  Array<Index> first_visit; // of each run, and their number
  Array<Visit> visits;
  Array<Use> uses;
  Index space, space_a_run;
};

// A block for each term and vector. The sums go to the buffer, in the order of `places`.
struct SumTerms {
  static constexpr Primitive primitive = Primitive::terms;
  struct Job {
    Index rows, cols, stride;
    Index left, right; // among the entries
    Index places, scales;
  };
  Array<Job> jobs;
  Array<std::uint32_t> places;
  Array<double> scales;
  Array<float> singles; // the entries, unless they are in `doubles`
  Array<Value> doubles;
  bool singles_are_real, conjugates_left, conjugates_right;
  Index from, sums, space; // the last has a slot for each scale
};

// A block for every team_size values. Each slot gains its sums from the buffer, in their order.
struct GatherSums {
  static constexpr Primitive primitive = Primitive::gather;
  Array<std::uint32_t> first_source, sources;
  Index to, sums;
};

// A block for each range and vector: z = second^{-T} first^{-1} z.
struct SolveSlots {
  static constexpr Primitive primitive = Primitive::solve;
  Array<Index> firsts;
  Array<Value> first, second;
  Index rank;
};

// Members that can fail return the reason, or else null. Launches run in their order, and a download waits for them.
class Device {
public:
  virtual const char *name() const = 0;
  virtual const char *allocate(Index bytes, void **start) = 0;
  virtual void release(void *start) = 0;
  virtual const char *upload(void *to, const void *from, Index bytes) = 0;
  virtual const char *download(void *to, const void *from, Index bytes) = 0;
  virtual const char *launch(Primitive primitive, const void *arguments, Slots slots, Index blocks) = 0;

protected:
  ~Device() = default;
};

// Tells a module that was built for other scalars, or from other sources. Its first number grows with each change to this file.
constexpr Index layout = 1 * 1000 + sizeof(Value);

// The module's one function. It takes GPU number `ordinal`, modulo their count.
using Open = const char *(Index layout_of_caller, int ordinal, Device **device);
constexpr const char *open_name = "petsch2_open_cuda";

} // namespace h2::exec::cuda
