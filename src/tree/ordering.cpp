#include "tree/ordering.hpp"

#include "core/scratch.hpp"

namespace h2 {

namespace {

const Index *ids_with(const exec::VectorOps &ops, const ClusterTree &tree)
{
  if (tree.caches.holder_of_ids != &ops) {
    tree.caches.ids = ops.bring(tree.points().ids, tree.points().size);
    tree.caches.holder_of_ids = &ops;
  }
  return tree.caches.ids.get();
}

// Each copies one vector, reordered as in a Combination. Its values are adjacent on the host.
void bring_in(const exec::VectorOps &ops, const Scalar *host, exec::Vectors own, const Index *from)
{
  ops.combine({.X = exec::ConstVectors::one(ops.bring(host, own.size).get(), own.size), .Y = own, .from = from});
}

void take_out(const exec::VectorOps &ops, exec::ConstVectors own, Scalar *host, const Index *to)
{
  ops.take(host, own.size, [&](Scalar *place) { ops.combine({.X = own, .Y = exec::Vectors::one(place, own.size), .to = to}); });
}

} // namespace

void bring_to_tree(const ClusterTree &tree, const exec::VectorOps &ops, exec::Site site, exec::ConstVectors user, exec::Vectors ordered)
{
  const Comm &comm = tree.comm();
  const bool is_with_host = site == exec::Site::host;
  if (comm.size() == 1 && !is_with_host) return ops.combine({.X = user, .Y = ordered, .from = ids_with(ops, tree)});
  for (Index w = 0; w < user.count; ++w) {
    const exec::ConstVectors column = user.part(w, 1);
    if (comm.size() == 1) {
      bring_in(ops, column.data, ordered.part(w, 1), ids_with(ops, tree));
      continue;
    }
    const Scratch given(1, is_with_host ? 0 : user.size), moved(1, ordered.size);
    if (!is_with_host) on_executor(comm, [&] { take_out(ops, column, given.data, nullptr); });
    tree.to_tree({is_with_host ? column.data : given.data, 1, user.size}, moved);
    on_executor(comm, [&] { bring_in(ops, moved.data, ordered.part(w, 1), nullptr); });
  }
}

void take_to_user(const ClusterTree &tree, const exec::VectorOps &ops, exec::Site site, exec::ConstVectors ordered, exec::Vectors user)
{
  const Comm &comm = tree.comm();
  const bool is_with_host = site == exec::Site::host;
  if (comm.size() == 1 && !is_with_host) return ops.combine({.X = ordered, .Y = user, .to = ids_with(ops, tree)});
  for (Index w = 0; w < user.count; ++w) {
    const exec::Vectors column = user.part(w, 1);
    if (comm.size() == 1) {
      take_out(ops, ordered.part(w, 1), column.data, ids_with(ops, tree));
      continue;
    }
    const Scratch found(1, ordered.size), moved(1, is_with_host ? 0 : user.size);
    on_executor(comm, [&] { take_out(ops, ordered.part(w, 1), found.data, nullptr); });
    tree.to_user(found, {is_with_host ? column.data : moved.data, 1, user.size});
    if (!is_with_host) on_executor(comm, [&] { bring_in(ops, moved.data, column, nullptr); });
  }
}

void map_in_tree_order(const ClusterTree &in, const ClusterTree &out, const exec::VectorOps &ops, exec::ConstVectors X, exec::Vectors Y,
                       const std::function<void(exec::Vectors, exec::Vectors)> &map)
{
  const ResidentBlock x(in.comm(), ops, X.count, in.positions().size), y(in.comm(), ops, X.count, out.positions().size);
  bring_to_tree(in, ops, exec::Site::executor, X, x);
  map(x, y);
  take_to_user(out, ops, exec::Site::executor, y, Y);
}

bool have_same_order(const ClusterTree &one, const ClusterTree &other)
{
  const auto ids_of = [](const ClusterTree &tree) { return std::span(tree.points().ids, tree.points().size); };
  return &one == &other || one.comm().all(one.user_offsets() == other.user_offsets() && std::ranges::equal(ids_of(one), ids_of(other)));
}

} // namespace h2
