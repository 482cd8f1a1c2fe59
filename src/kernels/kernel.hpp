// The source of a matrix's entries.
#pragma once

#include "core/matrix.hpp"
#include "core/points.hpp"
#include "core/threads.hpp"
#include "kernels/formula.hpp"

namespace h2 {

struct RadialTable;

// What is known of a kernel without evaluating it.
struct KernelTraits {
  // If it has either, the kernel is stationary, and is saved as that.
  std::optional<Formula> formula{};
  std::shared_ptr<const RadialTable> table{}; // of a function that has no name

  bool built_in = false;                                  // fill() is quick, and can neither fail nor change
  bool symmetric = false, real = false, definite = false; // on one set of points
  std::optional<Index> tail_degree{};                     // it is definite on the complement of these polynomials
  Index components = 1;                                   // of a node, whose rows have consecutive numbers
  Shell rough{};                                          // where a stationary kernel is not smooth
  bool multiplies = false;                                // multiply() exists, and costs about as much as reading the entries
  bool reads_records = true;                              // and not just the points' numbers
  bool distributed = false;                               // fill() needs acquire()
  bool belongs_to_points = false;                         // and to no others that may replace them
  bool exact = true;                                      // the entries are those that were meant, not those of a loaded matrix

  bool thread_safe = false; // as a built-in kernel is by itself

  // The entries are derivatives of that formula or table, along directions that the records hold (see derivatives.hpp). It is then
  // symmetric only as a function of two records.
  bool differentiated = false;

  bool is_stationary() const { return formula || table; }
  bool is_radial() const { return is_stationary() && components == 1; }
};

// The points that a kernel is to serve.
struct Domain {
  Index dim = 0;
  Real shortest = 1, longest = 1; // bounds on the distances other than 0
};

// The vectors of y_rows += K x_cols and y_cols += K^T x_rows. Those of the rows are padded (see simd.hpp).
struct BothWays {
  const Real *x_cols, *x_rows;
  Real *y_rows, *y_cols;
};

class Kernel {
public:
  explicit Kernel(KernelTraits known) : traits(std::move(known)) {}
  virtual ~Kernel() = default;

  const KernelTraits traits;

  virtual std::string name() const = 0;

  // The kernel that is to be compressed in this one's place, or null for itself. Not collective.
  virtual std::shared_ptr<const Kernel> prepared_for(const Domain & /*domain*/, Real /*tolerance*/) const { return nullptr; }

  // A quicker one, whose entries may have a relative error of `slack`; or null.
  virtual std::shared_ptr<const Kernel> abridged(Real /*slack*/) const { return nullptr; }

  // block = K(rows, cols), where the block has no gaps between its columns. Not collective.
  virtual void fill(PointsView rows, PointsView cols, View block) const = 0;

  // Of a callback: all that fill() has given on this process.
  virtual Index entries_given() const { return 0; }

  // Products with K(rows, cols) that never form it.
  virtual void multiply(PointsView /*rows*/, PointsView /*cols*/, const BothWays & /*vectors*/) const {}

  // Of a real radial kernel: replaces squared distances, whose number is a multiple of `value_batch`, by the entries there.
  static constexpr Index value_batch = 32;
  virtual void evaluate_squares(Real * /*values*/, Index /*count*/) const {}

  // A distance beyond which no entry exceeds `magnitude`.
  virtual Real reach(Real /*magnitude*/) const { return infinity; }

  // By how much the entries magnify an error in the radial function that varies over this distance.
  virtual Real magnification(Real /*distance*/) const { return 1; }

  // Called on every process whenever it comes to hold new points, before fill() sees them. Collective.
  virtual void acquire(PointsView /*rows*/, PointsView /*cols*/) const {}

  // What is acquired between these two calls is not needed after them; see Loan. Not collective.
  virtual void begin_loan() const {}
  virtual void end_loan() const {}
};

// Keeps the loops of its scope on this thread, if the kernel needs that.
class ThreadsFor : Scoped<bool> {
public:
  explicit ThreadsFor(const Kernel &kernel) : Scoped(stays_alone, stays_alone || !(kernel.traits.built_in || kernel.traits.thread_safe)) {}
};

// Lets a kernel forget, at the end of the scope, the points that it acquires within it.
class Loan {
public:
  explicit Loan(const Kernel &kernel) : kernel_(kernel) { kernel.begin_loan(); }
  Loan(const Loan &) = delete;
  Loan &operator=(const Loan &) = delete;
  ~Loan() { kernel_.end_loan(); }

private:
  const Kernel &kernel_;
};

} // namespace h2
