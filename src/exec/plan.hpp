// A linear map as a list of steps, which an executor runs.
//
// The steps work on one array of *slots*, each with a value for every vector of a block. Below, x and y are the slots from `from` and
// from `to` on, and z those from `vector` on. No step reads a slot that it also adds to.
#pragma once

#include "core/error.hpp"
#include "exec/batches.hpp"

#include <functional>
#include <optional>
#include <variant>

namespace h2::exec {

struct Clear {
  Range slots;
};

// Each slot is multiplied by its factor.
struct Scale {
  Range slots;
  const Real *factors;
};

// y[to] = x[from] for each move; or if transposed, y[from] += x[to].
struct Move {
  const Moves *batch;
  bool transposed;
  Index from, to;
};

// z[small] = op(P) z[large] if `op` transposes, and else z[large] += op(P) z[small].
//
// On the way to the small slots, the vector at `complements` may also gain the weighted complements. They are projected twice: once would
// leave epsilon times the weight on the range of U. So with r = (I - U U^H) z[large], it gains r in the large slots and -U^H r in the
// small.
struct Interpolate {
  const Bases *batch;
  Op op;
  Index vector;
  Index complements = none;
};

// y += A x or A^T x, where A is the sum of the first `count` tiles.
struct AddTiles {
  const Tiles *batch;
  Index count;
  bool transposed;
  Index from, to;
};

struct AddRepeats {
  const Repeats *batch;
  Index from, to;
};

struct AddTerms {
  const Terms *batch;
  bool transposed;
  Index from, to;
};

// z = K^{-1} z or K^{-T} z in each range.
struct Solve {
  const Factors *batch;
  bool transposed;
  Index vector;
};

// Work on the host's copy of the slots, such as an exchange between processes. It runs even after another step has failed.
struct OnHost {
  std::vector<Range> reads, writes;
  std::function<void(View)> work;
};

using Step = std::variant<Clear, Scale, Move, Interpolate, AddTiles, AddRepeats, AddTerms, Solve, OnHost>;

class Plan;
class SetUpOps;
class VectorOps;

// A plan as an executor holds it. One with memory of its own has its own copy of the slots.
class Program {
public:
  virtual ~Program() = default;

  virtual void run(const Plan &plan, Index step, View slots) = 0;

  // The rest is for such an executor alone. Its slots may be unreadable on the host.
  virtual std::optional<View> own_slots() const { return {}; }
  virtual void copy_in(ConstView /*from*/, Index /*slot*/) {}
  virtual void copy_out(Index /*slot*/, View /*to*/) {}
  virtual void upload(std::span<const Range> /*ranges*/, ConstView /*slots*/) {}
  virtual void download(std::span<const Range> /*ranges*/, View /*slots*/) {}
};

class Executor {
public:
  virtual ~Executor() = default;

  virtual std::string name() const = 0;

  // Ready for blocks of `width` vectors, and good until the plan is next prepared. Throws Fault::memory, and may then be asked again.
  virtual Program &prepare(const Plan &plan, Index width) const = 0;

  virtual const VectorOps &vectors() const = 0;
  virtual const SetUpOps &set_up() const = 0;
};

// Whose memory holds some values.
enum class Site { host, executor };

// The threads and vector units of the host. Any number of threads adds to each slot in the same order.
const Executor &cpu();

// Plain loops over the definitions above, against which the others are tested.
const Executor &reference();

// Borrows its batches, which must outlive it.
class Plan {
public:
  using Feed = std::function<void(View)>;
  using Drain = std::function<void(ConstView)>;

  Range input, output;
  std::vector<Step> steps;
  Index slot_count = 0;

  // What an executor with memory of its own has made of the plan.
  mutable std::unique_ptr<Program> loaded;

  Index take_slots(Index count);

  // feed(x) fills the input, and drain(y) reads the output. Returns the error of a step that failed. Since the rest may be collective,
  // the host's steps and the drain still run. A feed and a drain at the executor's site must not be collective.
  [[nodiscard]] std::optional<Error> attempt(Program &program, Index width, const Feed &feed, const Drain &drain,
                                             Site site = Site::host) const;

  // Y = the map of X. Throws that error.
  void apply(const Executor &executor, ConstView X, View Y) const;
};

} // namespace h2::exec
