#include "sys/phases.hpp"

#include "sys/petsc.hpp"

#include <array>

namespace h2 {

namespace {

constexpr std::array names = {"MatH2Tree", "MatH2Bases", "MatH2Blocks", "MatH2Verify", "PCH2MGBases", "PCH2MGSmoothers", "PCH2MGGalerkin"};
std::array<PetscLogEvent, names.size()> events;

} // namespace

void register_phases()
{
  PetscClassId id = 0;
  check(PetscClassIdRegister("H2", &id));
  for (Index i = 0; i < length(names); ++i) check(PetscLogEventRegister(names[i], id, &events[i]));
}

Timed::Timed(Phase phase) : event_(events[static_cast<Index>(phase)])
{
  check(PetscLogFlops(std::exchange(pending_flops, 0)));
  check(PetscLogEventBegin(event_, nullptr, nullptr, nullptr, nullptr));
}

Timed::~Timed()
{
  (void)PetscLogFlops(std::exchange(pending_flops, 0));
  (void)PetscLogEventEnd(event_, nullptr, nullptr, nullptr, nullptr);
}

} // namespace h2
