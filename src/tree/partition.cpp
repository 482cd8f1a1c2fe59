#include "tree/partition.hpp"

#include <numeric>

namespace h2 {

Partition::Partition(const Comm &comm, int chunk_depth, const std::vector<Real> &work)
    : comm_(comm), chunk_depth_(chunk_depth), first_chunk_(comm.size() + 1, length(work))
{
  const Real share = std::accumulate(work.begin(), work.end(), 0.0) / comm.size();
  Real before = 0;
  Index chunk = 0;
  for (int p = 0; p < comm.size(); ++p) {
    while (chunk < length(work) && before + work[chunk] / 2 < p * share) before += work[chunk++];
    first_chunk_[p] = chunk;
  }
}

Real Partition::largest_share(const std::vector<Real> &work) const
{
  Real largest = 0;
  for (int p = 0; p < comm_.size(); ++p)
    largest = std::max(largest, std::accumulate(work.begin() + first_chunk_[p], work.begin() + first_chunk_[p + 1], 0.0));
  return largest;
}

Range Partition::owned(int depth) const
{
  const auto first_box = [&](int p) {
    if (depth >= chunk_depth_) return first_chunk_[p] << (depth - chunk_depth_);
    return (first_chunk_[p] + box_count(chunk_depth_ - depth) - 1) >> (chunk_depth_ - depth);
  };
  const Index first = first_box(comm_.mpi_rank());
  return {first, first_box(comm_.mpi_rank() + 1) - first};
}

Range Partition::touched(int depth) const
{
  const Range own = owned(depth), chunks = owned(chunk_depth_);
  if (depth >= chunk_depth_ || chunks.size == 0) return own;
  const Index first = chunks.first >> (chunk_depth_ - depth);
  return {first, own.end() - first};
}

int Partition::owner(int depth, Index box) const
{
  return owner_in(first_chunk_, depth >= chunk_depth_ ? box >> (depth - chunk_depth_) : box << (chunk_depth_ - depth));
}

std::vector<Index> Partition::descendants(int ancestor_depth, int depth) const
{
  const Range ancestors = owned(ancestor_depth);
  std::vector<Index> boxes(ancestors.size << (depth - ancestor_depth));
  std::iota(boxes.begin(), boxes.end(), ancestors.first << (depth - ancestor_depth));
  return boxes;
}

} // namespace h2
