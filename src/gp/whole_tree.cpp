#include "gp/whole_tree.hpp"

#include "tree/splitting.hpp"

namespace h2::gp {

// An interrupt may reach one process alone, and here the others would not hear of it.
std::shared_ptr<const ClusterTree> whole_tree(PointsView records, Index dim, Index leaf_size)
{
  const Comm alone(MPI_COMM_SELF);
  const std::shared_ptr<Flag> resumes(interrupt_flag.exchange(nullptr), [](Flag *flag) { interrupt_flag = flag; });
  return build_tree(alone, {dim, records.stride - dim}, bound_points(alone, dim, {records}), records, leaf_size);
}

} // namespace h2::gp
