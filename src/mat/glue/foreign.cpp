#include "mat/glue/foreign.hpp"

namespace h2 {

Owned<Mat> compress_foreign(Mat, const std::optional<Coordinates> &, const char *)
{
  throw Error(Fault::unsupported, "PCH2MG needs a MATH2: create the matrix with MatCreateH2()");
}

} // namespace h2
