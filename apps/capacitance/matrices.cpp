#include "matrices.hpp"

#include "integrals.hpp"

#include <mutex>
#include <numbers>
#include <unordered_map>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
  #define ALSO_FOR_AVX2 [[gnu::target_clones("avx2", "default")]]
#else
  #define ALSO_FOR_AVX2
#endif

namespace bem {
namespace {

// What travels with a centroid: the corners, and then the reach, which is `near` times the radius.
constexpr int record_width = 10;

struct Element {
  Point centroid;
  Triangle triangle;
  double reach;

  explicit Element(const PetscReal *r)
      : centroid{r[0], r[1], r[2]}, triangle{{Point{r[3], r[4], r[5]}, Point{r[6], r[7], r[8]}, Point{r[9], r[10], r[11]}}}, reach(r[12])
  {
  }
};

// Some elements, as the arrays that MATH2 takes. A point is a triangle with no size.
struct Elements {
  std::vector<PetscReal> centroids, records, reaches;

  // With no `near`, nothing has a reach.
  explicit Elements(std::span<const Triangle> triangles, std::span<const double> near = {}, double scale = 1)
  {
    for (const Triangle &t : triangles) {
      const Point c = t.centroid();
      centroids.insert(centroids.end(), {c.x, c.y, c.z});
      for (const Point p : t.corners) records.insert(records.end(), {p.x, p.y, p.z});
      reaches.push_back(near.empty() ? 0 : scale * near[reaches.size()] * t.radius());
      records.push_back(reaches.back());
    }
  }

  [[nodiscard]] PetscInt size() const { return static_cast<PetscInt>(reaches.size()); }
};

// The same number for either order of the pair.
double near_entry(const Element &a, const Element &b)
{
  const double a_radius = a.triangle.radius();
  const double b_radius = b.triangle.radius();
  const bool a_is_smaller = std::tie(a_radius, a.centroid) < std::tie(b_radius, b.centroid);
  const double near = std::max(a.reach > 0 ? a.reach / a_radius : 0, b.reach / b_radius); // only `a` can be a point
  return mutual_potential((a_is_smaller ? a : b).triangle, (a_is_smaller ? b : a).triangle, 2 * near);
}

// Assembly and set-up ask for an entry several times, and a near one costs as much as hundreds of far ones.
class NearEntries {
public:
  double get(PetscInt row, PetscInt col, const Element &target, const Element &source)
  {
    const auto [low, high] = std::minmax(row, col);
    const std::uint64_t key = static_cast<std::uint64_t>(low) << 32U | static_cast<std::uint64_t>(high);
    std::unique_lock lock(mutex_);
    if (const auto known = entries_.find(key); known != entries_.end()) return known->second;
    lock.unlock();
    const double entry = near_entry(target, source);
    lock.lock();
    entries_.emplace(key, entry);
    return entry;
  }

  static PetscErrorCode destroy(void *self)
  {
    delete static_cast<NearEntries *>(self);
    return PETSC_SUCCESS;
  }

private:
  std::mutex mutex_;
  std::unordered_map<std::uint64_t, double> entries_;
};

// The three nodes of each of a batch of elements, with one array for each coordinate so that loops over them vectorize.
struct Batch {
  static constexpr int capacity = 64;
  using Values = std::array<double, capacity>;

  int size = 0;
  std::array<Values, 3> x, y, z;

  void add(const Triangle &triangle)
  {
    const auto nodes = three_point_rule(triangle);
    for (int p = 0; p < 3; ++p) std::tie(x[p][size], y[p][size], z[p][size]) = std::tie(nodes[p].x, nodes[p].y, nodes[p].z);
    ++size;
  }

  [[nodiscard]] ALSO_FOR_AVX2 Values far_entries(const Triangle &source) const
  {
    constexpr double tiny = 1e-200; // keeps equal nodes, whose entry is replaced, from dividing by zero
    Values sums{};
    for (const Point node : three_point_rule(source))
      for (int i = 0; i < size; ++i) {
        const auto distance = [&](int p) {
          const Point offset = Point{x[p][i], y[p][i], z[p][i]} - node;
          return std::sqrt(dot(offset, offset) + tiny);
        };
        const double a = distance(0), b = distance(1), c = distance(2);
        sums[i] += (a * b + (a + b) * c) / (9 * a * b * c); // one division for three reciprocals
      }
    return sums;
  }
};

// The rule changes only within the radii that MATH2 is given, so all its far blocks come from one smooth function.
// The context is a NearEntries for the symmetric matrix, and otherwise null.
PetscErrorCode fill_block(PetscInt /* dim */, PetscInt stride, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[],
                          const PetscReal targets[], const PetscReal sources[], PetscScalar block[], void *ctx)
{
  auto *known = static_cast<NearEntries *>(ctx);
  for (std::ptrdiff_t first = 0; first < m; first += Batch::capacity) {
    Batch batch;
    while (batch.size < Batch::capacity && first + batch.size < m) batch.add(Element(targets + (first + batch.size) * stride).triangle);
    for (std::ptrdiff_t j = 0; j < n; ++j) {
      const Element source(sources + j * stride);
      const Batch::Values far = batch.far_entries(source.triangle);
      for (int i = 0; i < batch.size; ++i) {
        const Element target(targets + (first + i) * stride);
        const Point offset = target.centroid - source.centroid;
        const double reach = target.reach + source.reach;
        PetscScalar &entry = block[first + i + j * m];
        if (dot(offset, offset) >= reach * reach) entry = far[i];
        else entry = known != nullptr ? known->get(rows[first + i], cols[j], target, source) : near_entry(target, source);
      }
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode create_unassembled(const Elements &targets, const Elements &sources, NearEntries *known, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, targets.size(), sources.size(), PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(*A, MATH2));
  PetscCall(MatH2SetPoints(*A, 3, targets.centroids.data(), sources.centroids.data()));
  PetscCall(MatH2SetRadii(*A, targets.reaches.data(), sources.reaches.data()));
  PetscCall(MatH2SetDataKernel(*A, record_width, targets.records.data(), sources.records.data(), fill_block, known));
  PetscCall(MatH2SetKernelThreadSafe(*A, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode create_galerkin_matrix(std::span<const Triangle> triangles, std::span<const double> near, Mat *A)
{
  const Elements elements(triangles, near);

  PetscFunctionBeginUser;
  PetscCall(create_unassembled(elements, elements, new NearEntries, A));
  PetscCall(MatH2SetContextDestroy(*A, NearEntries::destroy));
  PetscCall(MatSetOption(*A, MAT_SPD, PETSC_TRUE));
  PetscCall(assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode create_centroid_matrix(std::span<const Triangle> triangles, Diagonal diagonal, Mat *A)
{
  const Elements elements(triangles);
  const PetscReal *points = elements.centroids.data();
  std::vector<PetscScalar> entries;
  for (const Triangle &t : triangles) entries.emplace_back(centroid_rule_diagonal(t, diagonal));
  Vec d = nullptr;

  PetscFunctionBeginUser;
  PetscCall(MatCreateH2(PETSC_COMM_WORLD, elements.size(), elements.size(), PETSC_DETERMINE, PETSC_DETERMINE, 3, points, points,
                        MAT_H2_LAPLACE_3D, 1, A));
  PetscCall(MatH2SetVariance(*A, 4 * std::numbers::pi));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, elements.size(), PETSC_DETERMINE, entries.data(), &d));
  PetscCall(MatH2SetNugget(*A, 0, d));
  PetscCall(VecDestroy(&d));
  PetscCall(MatSetOption(*A, MAT_SPD, PETSC_TRUE));
  PetscCall(assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode create_potential_matrix(std::span<const Point> points, std::span<const Triangle> triangles, std::span<const double> near,
                                       Mat *A)
{
  std::vector<Triangle> targets;
  for (const Point p : points) targets.push_back({{p, p, p}});

  PetscFunctionBeginUser;
  // With no radius on the point's side, the triangle's counts twice.
  PetscCall(create_unassembled(Elements(targets), Elements(triangles, near, 2), nullptr, A));
  PetscCall(MatSetOptionsPrefix(*A, "potential_"));
  PetscCall(assemble(*A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace bem
