// The source of a matrix's entries.
#pragma once

#include "core/matrix.hpp"
#include "core/points.hpp"

#include <optional>
#include <string>

namespace h2 {

// In the order of MatH2KernelType.
enum class KernelName { gaussian, exponential, matern32, matern52, laplace_3d, laplace_2d, helmholtz_3d };

// What is known of a kernel without evaluating it.
struct KernelTraits {
  // These parameters give the kernel, so it is stationary, and fill() can neither fail nor change.
  struct Formula {
    KernelName name;
    Real length;
  };
  std::optional<Formula> formula{};

  bool symmetric = false, real = false, definite = false; // on one set of points
  bool multiplies = false;                                // multiply() exists, and costs about as much as reading the entries
  bool reads_records = true;                              // and not just the points' numbers
  bool distributed = false;                               // fill() needs acquire()
  bool exact = true;                                      // the entries are those that were meant, not those of a loaded matrix
};

// The vectors of y_rows += K x_cols and y_cols += K^T x_rows. Those of the rows are padded (see simd.hpp).
struct BothWays {
  const Real *x_cols, *x_rows;
  Real *y_rows, *y_cols;
};

class Kernel {
public:
  explicit Kernel(const KernelTraits &known) : traits(known) {}
  virtual ~Kernel() = default;

  const KernelTraits traits;

  virtual std::string name() const = 0;

  // block = K(rows, cols), where the block has no gaps between its columns. Not collective.
  virtual void fill(PointsView rows, PointsView cols, View block) const = 0;

  // Products with K(rows, cols) that never form it.
  virtual void multiply(PointsView /*rows*/, PointsView /*cols*/, const BothWays & /*vectors*/) const {}

  // A distance beyond which no entry exceeds `magnitude`.
  virtual Real reach(Real /*magnitude*/) const { return infinity; }

  // Called on every process whenever it comes to hold new points, before fill() sees them. Collective.
  virtual void acquire(PointsView /*rows*/, PointsView /*cols*/) const {}

  // What is acquired between these two calls is not needed after them; see Loan. Not collective.
  virtual void begin_loan() const {}
  virtual void end_loan() const {}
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
