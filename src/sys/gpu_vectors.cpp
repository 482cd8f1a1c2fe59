#include "sys/gpu_vectors.hpp"

#include "sys/device_option.hpp"
#include "sys/execution.hpp"

namespace h2 {

namespace {

template <class Handle, class T, PetscErrorCode (*get)(Handle, T **, PetscMemType *)>
PetscErrorCode wherever(Handle handle, T **values)
{
  PetscMemType type = PETSC_MEMTYPE_HOST;
  return get(handle, values, &type);
}

// PETSc works on streams of its own, so the GPU is idle before and after.
bool map_if_adopted(const Comm &comm, exec::ConstVectors X, exec::Vectors Y, const GpuMap &map)
{
  const exec::VectorOps &ops = chosen_executor().vectors();
  const auto is_adopted = [&](exec::ConstVectors given) { return given.count * given.size == 0 || ops.can_adopt(given.data); };
  bool adopts = false;
  on_executor(comm, [&] { adopts = is_adopted(X) && is_adopted(Y); });
  if (!comm.all(adopts)) return false;
  map(X, Y);
  on_executor(comm, [&] { ops.finish(); });
  return true;
}

} // namespace

bool are_for_gpu(PetscObject x, PetscObject y)
{
  const auto is_of_cuda = [](PetscObject given) {
    const char *type = nullptr;
    check(PetscObjectGetType(given, &type));
    return note_vector_type(Comm(PetscObjectComm(given)), type);
  };
  return is_of_cuda(x) && is_of_cuda(y) && wants_gpu();
}

bool map_on_gpu(Vec x, Vec y, const GpuMap &map)
{
  const VecValues<const Scalar, wherever<Vec, const Scalar, VecGetArrayReadAndMemType>, VecRestoreArrayReadAndMemType> in(x);
  const VecValues<Scalar, wherever<Vec, Scalar, VecGetArrayAndMemType>, VecRestoreArrayAndMemType> out(y);
  return map_if_adopted(Comm(comm_of(x)), exec::ConstVectors::one(in.view().data, in.view().cols),
                        exec::Vectors::one(out.view().data, out.view().cols), map);
}

bool map_on_gpu([[maybe_unused]] Mat X, [[maybe_unused]] Mat Y, [[maybe_unused]] const GpuMap &map)
{
#if PETSC_VERSION_GE(3, 19, 0)
  const DenseValues<const Scalar, wherever<Mat, const Scalar, MatDenseGetArrayReadAndMemType>, MatDenseRestoreArrayReadAndMemType> in(X);
  const DenseValues<Scalar, wherever<Mat, Scalar, MatDenseGetArrayAndMemType>, MatDenseRestoreArrayAndMemType> out(Y);
  return map_if_adopted(Comm(comm_of(X)), exec::ConstVectors::columns_of(in.view()), exec::Vectors::columns_of(out.view()), map);
#else
  return false;
#endif
}

} // namespace h2
