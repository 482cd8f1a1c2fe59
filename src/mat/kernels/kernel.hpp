// The source of a matrix's entries.
#pragma once

#include "core/matrix.hpp"
#include "core/points.hpp"

#include <string>

namespace h2 {

// The vectors of y_rows += K x_cols and y_cols += K^T x_rows. Those of the rows are padded (see simd.hpp).
struct BothWays {
  const Real *x_cols, *x_rows;
  Real *y_rows, *y_cols;
};

class Kernel {
public:
  virtual ~Kernel() = default;

  virtual std::string name() const = 0;

  // block = K(rows, cols), where the block has no gaps between its columns. Not collective.
  virtual void fill(PointsView rows, PointsView cols, View block) const = 0;

  // Called on every process whenever it comes to hold new points, before fill() sees them. Collective.
  virtual void acquire(PointsView /*rows*/, PointsView /*cols*/) const {}

  // What is acquired between these two calls is not needed after them; see Loan. Not collective.
  virtual void begin_loan() const {}
  virtual void end_loan() const {}

  // Whether fill() reads the points' records, and not just their numbers.
  virtual bool reads_records() const { return true; }

  // Whether fill() is the library's own, and so cannot fail.
  virtual bool is_built_in() const { return false; }

  // Whether fill() gives the entries that were meant, and not those of a compressed form that was loaded.
  virtual bool is_exact() const { return true; }

  // The memory that the kernel holds on this process.
  virtual Index bytes() const { return 0; }

  // Whether multiply() exists: products with K(rows, cols) that never form it.
  virtual bool can_multiply() const { return false; }
  virtual void multiply(PointsView /*rows*/, PointsView /*cols*/, const BothWays & /*vectors*/) const {}

  // A distance beyond which no entry exceeds `magnitude`.
  virtual Real reach(Real /*magnitude*/) const { return infinity; }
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
