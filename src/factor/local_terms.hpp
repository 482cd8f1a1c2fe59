// What points and boxes both fill: the terms of their local problems, on a process's unknowns and on copies of some others'.
#pragma once

#include "core/arena.hpp"
#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "factor/inverse_factor.hpp"
#include "sys/execution.hpp"

namespace h2 {

struct LocalTerms : exec::Terms {
  Arena arena; // of their weights and scales
  Exchange ghosts;

  Index bytes() const { return exec::Terms::bytes() + arena.bytes(); }

  // Adds the steps of out += their sum times `in`.
  void plan(exec::Plan &plan, bool transposed, InverseFactor::Vectors vectors) const
  {
    plan_fetch(plan, ghosts, vectors.in);
    plan.steps.emplace_back(exec::AddTerms{this, transposed, vectors.in.first, vectors.out.first});
    plan_add_back(plan, ghosts, vectors.out);
  }

  // Adds to all slots a draw whose covariance is that sum. fill(i, Z) gives term i its standard normal numbers. Collective.
  void add_draw(const std::function<void(Index, View)> &fill, View X) const
  {
    for (Index i = 0; i < length(list); ++i) {
      const Scratch Z(X.rows, list[i].cols);
      fill(i, Z);
      add_root(list[i], Z, X);
    }
    ghosts.add_back(X, X);
  }
};

} // namespace h2
