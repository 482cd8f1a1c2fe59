// Applies a map on blocks of vectors (see matrix.hpp) to PETSc's vectors and dense matrices.
#pragma once

#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "exec/vectors.hpp"
#include "sys/petsc.hpp"

namespace h2 {

template <class Map>
void map_vector(Vec x, Vec y, Map &&map)
{
  const ReadValues in(x);
  const WriteValues out(y);
  map(in.view(), out.view());
}

template <class Map>
void map_columns(Mat X, Mat Y, Map &&map)
{
  const ReadDense from(X);
  const WriteDense to(Y);
  const Index count = from.view().cols, width = exec::width_of_strips(count);
  for (Index j = 0; j < count; j += width) {
    const Range range{j, std::min(width, count - j)};
    const Scratch in(range.size, from.view().rows), out(range.size, to.view().rows);
    copy(from.view().columns(range), in, Op::transpose);
    map(ConstView(in), View(out));
    copy(out, to.view().columns(range), Op::transpose);
  }
}

} // namespace h2
