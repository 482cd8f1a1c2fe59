#include "ksp/column_loop.hpp"

#include "sys/comm.hpp"

#include <petsc/private/petscimpl.h>

namespace h2 {

void ColumnLoop::note_solve(Vec x)
{
  const bool begins = std::exchange(set_ups_, 0) > 1;
  if (x == nullptr || (!begins && !is_in_loop_)) return;
  const Scalar *column = ReadValues(x).view().data;
  const bool has_moved = object(x)->id == vector_ && column != column_;
  const bool goes_on = !begins && !Comm(comm_of(x)).all(!has_moved);
  if (!goes_on) failure_.reset();
  is_in_loop_ = begins || goes_on;
  vector_ = object(x)->id;
  column_ = column;
}

std::optional<ColumnLoop::Failure> ColumnLoop::note_end(KSPConvergedReason reason, const std::string &message)
{
  std::optional<Failure> earlier = failure_;
  if (is_in_loop_ && reason < 0 && !failure_) failure_ = {reason, text("An earlier column failed. ", message)};
  return earlier;
}

} // namespace h2
