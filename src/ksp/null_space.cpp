#include "ksp/null_space.hpp"

namespace h2 {

namespace {

constexpr const char *plain_key = "H2PlainNullSpace", *reserved_key = "H2Reserved_C", *claimed_key = "H2Claimed_C";

void mark() {}

bool is_marked(MatNullSpace space, const char *key)
{
  void (*found)() = nullptr;
  if (space != nullptr) check(PetscObjectQueryFunction(object(space), key, &found));
  return found != nullptr;
}

PetscErrorCode remove_thoroughly(MatNullSpace space, Vec b, void *)
{
  return guarded([&] {
    require(!is_reserved(space) || is_marked(space, claimed_key), Fault::unsupported,
            "A MATH2 with a tail can be solved only with -pc_type h2mg, since its products hold a polynomial that no other leaves out");
    std::array<Real, 2> norms{};
    for (Real &norm : norms) {
      check(MatNullSpaceRemove(plain(space), b));
      check(VecNorm(b, NORM_2, &norm));
    }
    if (norms[1] < norms[0] / 2) check(VecZeroEntries(b));
  });
}

} // namespace

Owned<MatNullSpace> thorough(MatNullSpace space, bool reserved)
{
  Owned<MatNullSpace> result;
  check(MatNullSpaceCreate(comm_of(space), PETSC_FALSE, 0, nullptr, result.out()));
  check(MatNullSpaceSetFunction(result, remove_thoroughly, nullptr));
  check(PetscObjectCompose(object(result), plain_key, object(plain(space))));
  if (reserved) compose<MatNullSpace>(result, reserved_key, mark);
  return result;
}

void claim(MatNullSpace space, bool claimed)
{
  compose(space, claimed_key, claimed ? mark : nullptr);
}

bool is_reserved(MatNullSpace space)
{
  return is_marked(space, reserved_key);
}

MatNullSpace plain(MatNullSpace space)
{
  PetscObject found = nullptr;
  if (space != nullptr) check(PetscObjectQuery(object(space), plain_key, &found));
  return found != nullptr ? reinterpret_cast<MatNullSpace>(found) : space;
}

} // namespace h2
