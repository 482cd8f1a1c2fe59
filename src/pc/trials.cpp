#include "pc/trials.hpp"

#include "core/random.hpp"
#include "pc/cycle.hpp"

namespace h2 {

namespace {

Matrix random_vector(const Comm &comm, const Level &level)
{
  const Index first = comm.offsets(level.own_size)[comm.mpi_rank()];
  Matrix x(1, level.own_size);
  for (Index i = 0; i < x.cols(); ++i) x(0, i) = random_normal(hash(level.size, first + i));
  return x;
}

} // namespace

Real largest_eigenvalue(const Comm &comm, const Level &level, const LinearMap &S, bool definite, int steps)
{
  const LinearMap A = [&](ConstView X, View Y) { level.A->multiply(false, X, Y); };
  Matrix x(1, level.own_size), y = random_vector(comm, level);
  S(y, x);
  if (definite) {
    Lanczos lanczos(comm, A, S, std::move(x));
    for (int step = 0; step < steps && !lanczos.is_exhausted(0); ++step) lanczos.step();
    const std::vector<Real> values = lanczos.spectrum(0).values;
    return values.empty() ? 0 : values.back();
  }
  Real norm = std::sqrt(comm.sum(squared_norm(x)));
  for (int step = 0; step < steps && norm > 0; ++step) {
    scale(1 / norm, x);
    A(x, y);
    S(y, x);
    norm = std::sqrt(comm.sum(squared_norm(x)));
  }
  return norm;
}

// The "simpler GMRES" of Walker and Zhou.
Real try_cycle(const Hierarchy &hierarchy, CycleShape shape)
{
  constexpr int steps = 15; // a good cycle needs three or four, and a slower one would take over 40 iterations to eight digits
  if (length(hierarchy.levels) == 1) return 0;
  const Comm &comm = hierarchy.tree->comm();
  const Level &fine = hierarchy.levels[0];
  const auto norm = [&](const Matrix &x) { return std::sqrt(comm.sum(squared_norm(x))); };
  const Matrix b = random_vector(comm, fine);
  Matrix residual = b, x(1, b.cols());
  std::vector<Matrix> images; // orthonormal
  Real reduction = 1, largest_x = 0;
  while (reduction > helpful && length(images) < steps) {
    if (hierarchy.multiplicative) multiplicative_cycle(hierarchy, shape, false, images.empty() ? b : images.back(), x);
    else additive_cycle(hierarchy, false, images.empty() ? b : images.back(), x);
    if (images.empty()) largest_x = norm(x);
    Matrix image(1, b.cols());
    fine.A->multiply(false, x, image);
    for (const Matrix &earlier : images) add(-comm.sum(dot(earlier, image)), earlier, image);
    scale(1 / norm(image), image);
    add(-comm.sum(dot(image, residual)), image, residual);
    images.push_back(std::move(image));
    reduction = norm(residual) / norm(b);
  }
  if (reduction <= helpful) return reduction;
  fine.A->multiply(false, b, x);
  return rounding_noise * norm(x) * largest_x > helpful * comm.sum(squared_norm(b)) ? 0 : std::fmin(reduction, 1.0);
}

} // namespace h2
