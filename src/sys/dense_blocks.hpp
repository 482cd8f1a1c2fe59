// Applies a map on blocks of vectors (see matrix.hpp) to PETSc's vectors and dense matrices.
#pragma once

#include "core/dense.hpp"
#include "sys/petsc.hpp"

namespace h2 {

template <class Map>
void map_vector(Vec x, Vec y, Map &&map)
{
  const ReadValues in(x);
  const WriteValues out(y);
  map(in.view(), out.view());
}

// `in` and `out` are workspace.
template <class Map>
void map_columns(Mat X, Mat Y, Matrix &in, Matrix &out, Map &&map)
{
  constexpr Index widest = 48; // wider blocks gain nothing, and take memory
  const ReadDense from(X);
  const WriteDense to(Y);
  const Index count = from.view().cols, width = count <= widest ? count : 36;
  for (Index j = 0; j < count; j += width) {
    const Range range{j, std::min(width, count - j)};
    copy(from.view().columns(range), in.reshape(range.size, from.view().rows), Op::transpose);
    map(ConstView(in.view()), out.reshape(range.size, to.view().rows));
    copy(out, to.view().columns(range), Op::transpose);
  }
}

} // namespace h2
