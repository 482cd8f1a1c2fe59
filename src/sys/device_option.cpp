#include "sys/device_option.hpp"

#include "exec/cuda/executor.hpp"
#include "sys/options.hpp"

#include <petscdevice.h>
#include <petsch2.h>

const char *const PetscH2DeviceTypes[] = {"cpu", "cuda", "auto", "PetscH2DeviceType", "PETSC_H2_DEVICE_", nullptr};

namespace h2 {

namespace {

std::atomic<PetscH2DeviceType> device_wanted = PETSC_H2_DEVICE_CPU;
std::atomic<const exec::Executor *> gpu_in_use = nullptr;
std::atomic<bool> has_chosen_device = false;

// PETSc's GPU if it has one already, and else the one that it would take by default.
int gpu_ordinal()
{
#ifdef PETSC_HAVE_CUDA
  if (PetscDeviceInitialized(PETSC_DEVICE_CUDA)) {
    PetscDevice device = nullptr;
    PetscInt id = 0;
    check(PetscDeviceCreate(PETSC_DEVICE_CUDA, PETSC_DECIDE, &device));
    check(PetscDeviceGetDeviceId(device, &id));
    check(PetscDeviceDestroy(&device));
    return static_cast<int>(id);
  }
#endif
  return Comm(MPI_COMM_WORLD).mpi_rank();
}

void choose_device(PetscH2DeviceType type)
{
  require(type == PETSC_H2_DEVICE_CPU || type == PETSC_H2_DEVICE_CUDA || type == PETSC_H2_DEVICE_AUTO, Fault::out_of_range,
          static_cast<int>(type), " is not a PetscH2DeviceType");
  std::string reason;
  const exec::Executor *gpu = type == PETSC_H2_DEVICE_CPU ? nullptr : exec::cuda::open(exec::cuda::module_path(), gpu_ordinal(), reason);
  require(gpu != nullptr || type != PETSC_H2_DEVICE_CUDA, Fault::unsupported, "-h2_device cuda needs a GPU, and none is usable: ", reason,
          ". Use -h2_device cpu or auto");
  device_wanted = type;
  gpu_in_use = gpu;
  has_chosen_device = true;
}

} // namespace

void read_device_option()
{
  const char *word = nullptr;
  PetscBool given = PETSC_FALSE, known = PETSC_FALSE;
  check(PetscOptionsFindPair(nullptr, nullptr, "-h2_device", &word, &given));
  if (!given) return;
  PetscInt index = 0;
  if (word != nullptr) check(PetscEListFind(PETSC_H2_DEVICE_AUTO + 1, PetscH2DeviceTypes, word, &index, &known));
  require(known, Fault::wrong_argument, "-h2_device must be cpu, cuda or auto, but is \"", word != nullptr ? word : "", "\"");
  choose_device(static_cast<PetscH2DeviceType>(index));
}

void read_device_option(const Comm &comm)
{
  comm.together([] { read_device_option(); });
  comm.require_same(static_cast<Index>(device_wanted.load()), "device (-h2_device)");
}

bool note_vector_type(const Comm &comm, const char *type)
{
  if (type == nullptr || !std::string_view(type).ends_with("cuda")) return false;
  if (!has_chosen_device && comm.size() == Comm(MPI_COMM_WORLD).size()) choose_device(PETSC_H2_DEVICE_AUTO);
  return true;
}

bool wants_gpu()
{
  return device_wanted != PETSC_H2_DEVICE_CPU;
}

const exec::Executor &chosen_executor()
{
  const exec::Executor *gpu = gpu_in_use;
  return gpu != nullptr ? *gpu : exec::cpu();
}

} // namespace h2

PetscErrorCode PetscH2SetDevice(PetscH2DeviceType type)
{
  return h2::guarded([&] { h2::choose_device(type); });
}

PetscErrorCode PetscH2GetDevice(PetscH2DeviceType *type)
{
  return h2::guarded([&] { h2::give(type, h2::device_wanted.load()); });
}
