#include "pc/transfer.hpp"

namespace h2 {

Transfer::Transfer(const Partition &partition, int depth, int coarse_depth, std::shared_ptr<const BoxBases> U) : U_(std::move(U))
{
  const std::vector<Index> below = partition.descendants(coarse_depth, depth);
  layout_ = BoxLayout(
      partition, depth, [&](Index box) { return (*U_)[box].cols(); }, below);
  if (!below.empty()) coarse_ = layout_.span({below.front(), length(below)});
}

Index Transfer::bytes() const
{
  Index sum = 0;
  for (const Matrix &U : *U_) sum += U.bytes();
  return sum;
}

// From the owned part of the workspace.
void Transfer::collect(View coarse) const
{
  layout_.exchange.fetch(work_, work_);
  copy(work_.view().columns(coarse_), coarse);
}

ConstView Transfer::distribute(ConstView coarse) const
{
  const View work = work_.reshape(coarse.rows, layout_.size);
  set_zero(work);
  copy(coarse, work.columns(coarse_));
  layout_.exchange.add_back(work, work);
  return work.columns(0, layout_.own_size);
}

void Transfer::gather(ConstView along, View coarse) const
{
  copy(along, work_.reshape(along.rows, layout_.size).columns(0, along.cols));
  collect(coarse);
}

void Transfer::spread(ConstView coarse, View along) const
{
  copy(distribute(coarse), along);
}

void Transfer::restrict_to(bool conjugated, ConstView fine, View coarse) const
{
  const View work = work_.reshape(fine.rows, layout_.size);
  for (Index i = 0, j = 0; const Matrix &U : *U_) {
    multiply(fine.columns(i, U.rows()), U, conjugated ? Op::plain : Op::conjugate, work.columns(j, U.cols()));
    i += U.rows(), j += U.cols();
  }
  collect(coarse);
}

void Transfer::prolong_add(bool conjugated, ConstView coarse, View fine) const
{
  const ConstView work = distribute(coarse);
  for (Index i = 0, j = 0; const Matrix &U : *U_) {
    multiply_add(1, work.columns(j, U.cols()), U, conjugated ? Op::adjoint : Op::transpose, fine.columns(i, U.rows()));
    i += U.rows(), j += U.cols();
  }
}

} // namespace h2
