// The phases of assembly and set-up that -log_view shows.
#pragma once

namespace h2 {

enum class Phase { tree, bases, blocks, verification, coarsening, smoothers, galerkin };

// Once for each start of PETSc.
void register_phases();

// Logs the time and the flops of its scope.
class Timed {
public:
  explicit Timed(Phase phase);
  Timed(const Timed &) = delete;
  Timed &operator=(const Timed &) = delete;
  ~Timed();

private:
  int event_;
};

} // namespace h2
