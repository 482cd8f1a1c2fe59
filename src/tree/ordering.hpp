// Moves vectors between the user's layout and tree order in an executor's memory. All collective.
#pragma once

#include "sys/execution.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

// The user's vectors are columns, at the given site. With one process, the executor reorders them.
void bring_to_tree(const ClusterTree &tree, const exec::VectorOps &ops, exec::Site site, exec::ConstVectors user, exec::Vectors ordered);
void take_to_user(const ClusterTree &tree, const exec::VectorOps &ops, exec::Site site, exec::ConstVectors ordered, exec::Vectors user);

// Y = map(X) for columns in the executor's memory, where the map goes from the order of one tree to that of another.
void map_in_tree_order(const ClusterTree &in, const ClusterTree &out, const exec::VectorOps &ops, exec::ConstVectors X, exec::Vectors Y,
                       const std::function<void(exec::Vectors, exec::Vectors)> &map);

// Whether each process holds the same rows in both trees, in the same order.
bool have_same_order(const ClusterTree &one, const ClusterTree &other);

} // namespace h2
