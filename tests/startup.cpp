// What the library takes from its surroundings: options, PETSc's version, memory, cores and threads.
#include "core/threads.hpp"
#include "support/leaks.hpp"
#include "sys/control_group.hpp"
#include "sys/petsc.hpp"

#include <dlfcn.h>
#include <gtest/gtest.h>
#include <petsch2.h>
#include <sched.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>

namespace {

PetscInt running_minor = PETSC_VERSION_MINOR;

} // namespace

// Stands in for PETSc's own.
PetscErrorCode PetscGetVersionNumber(PetscInt *major, PetscInt *minor, PetscInt *, PetscInt *)
{
  *major = PETSC_VERSION_MAJOR;
  *minor = running_minor;
  return PETSC_SUCCESS;
}

namespace {

using h2::check;

// The text of the error that the call raises, or nothing.
std::string error_of(const std::function<PetscErrorCode()> &call)
{
  std::string message;
  const auto keep = [](MPI_Comm, int, const char *, const char *, PetscErrorCode code, PetscErrorType type, const char *text, void *kept) {
    if (type == PETSC_ERROR_INITIAL) static_cast<std::string *>(kept)->append(text);
    return code;
  };
  check(PetscPushErrorHandler(keep, &message));
  const bool failed = call() != PETSC_SUCCESS;
  EXPECT_EQ(failed, !message.empty());
  check(PetscPopErrorHandler());
  return message;
}

// The first process gets `first`, and the others `rest`. The objects have the prefix `my_`.
std::string error_under(const std::string &first, const std::string &rest)
{
  int mpi_rank = 0;
  MPI_Comm_rank(PETSC_COMM_WORLD, &mpi_rank);
  const PetscReal point = mpi_rank;
  h2::Owned<Mat> A;
  h2::Owned<PC> pc;
  check(MatCreateH2(PETSC_COMM_WORLD, 1, 1, PETSC_DETERMINE, PETSC_DETERMINE, 1, &point, &point, MAT_H2_EXPONENTIAL, 1, A.out()));
  check(MatSetOptionsPrefix(A, "my_"));
  check(PCCreate(PETSC_COMM_WORLD, pc.out()));
  check(PCSetType(pc, PCH2MG));
  check(PCSetOptionsPrefix(pc, "my_"));
  check(PetscOptionsInsertString(nullptr, (mpi_rank == 0 ? first : rest).c_str()));
  [[maybe_unused]] const PetscLeaksHere scope{};
  std::string message = error_of([&] { return MatSetFromOptions(A); }) + error_of([&] { return PCSetFromOptions(pc); });
  check(PetscOptionsClear(nullptr));
  return message;
}

void expect_start(const std::string &message, const std::string &start)
{
  EXPECT_EQ(message.substr(0, start.size()), start) << message;
}

// This comes first, since the library checks only until it has registered its types.
TEST(Startup, a_petsc_of_another_version_is_refused)
{
  running_minor = PETSC_VERSION_MINOR + 2;
  expect_start(error_of(PetscH2InitializePackage),
               h2::text("This libpetsch2 was built for PETSc 3.", PETSC_VERSION_MINOR, ", but the running PETSc is 3.", running_minor));
  running_minor = PETSC_VERSION_MINOR;
  EXPECT_EQ(error_of(PetscH2InitializePackage), "");
}

TEST(Startup, an_option_with_no_value_is_named)
{
  for (const std::string name :
       {"-my_mat_h2_kernel", "-my_mat_h2_tolerance", "-my_mat_h2_leaf_size", "-my_pc_h2mg_smoother", "-my_pc_h2mg_rank"})
    EXPECT_EQ(error_under(name, name), name + " needs a value");
  EXPECT_EQ(error_under("-my_mat_h2_keep_definite", "-my_mat_h2_keep_definite"), "");
}

TEST(Startup, an_option_with_a_wrong_value_is_named)
{
  for (const std::string option : {"-my_mat_h2_kernel quartic", "-my_mat_h2_tolerance 1,5", "-my_mat_h2_tolerance -2",
                                   "-my_mat_h2_tolerance nan", "-my_mat_h2_keep_definite maybe", "-my_mat_h2_leaf_size 1.5",
                                   "-my_pc_h2mg_rank -7", "-my_pc_h2mg_logdet_probes 36893488147419103233"}) {
    const std::string message = error_under(option, option);
    expect_start(message, option + ": ");
    EXPECT_GT(message.size(), option.size() + 10) << "the cause is missing";
  }
}

TEST(Startup, an_option_that_differs_between_processes_is_named_on_all)
{
  int processes = 1;
  MPI_Comm_size(PETSC_COMM_WORLD, &processes);
  if (processes == 1) GTEST_SKIP();
  expect_start(error_under("-my_mat_h2_tolerance 1e-6", "-my_mat_h2_tolerance 1e-7"), "-my_mat_h2_tolerance differs");
  expect_start(error_under("-my_pc_h2mg_smoother cg", "-my_pc_h2mg_smoother complement"), "-my_pc_h2mg_smoother differs");
  expect_start(error_under("", "-my_pc_h2mg_rank 8"), "-my_pc_h2mg_rank is given on some");
  expect_start(error_under("-my_pc_h2mg_rank 8", "-my_pc_h2mg_rank x"), "-my_pc_h2mg_rank x: ");
  EXPECT_EQ(error_under("-my_mat_h2_tolerance 1e-3 -my_mat_h2_kernel GAUSSIAN", "-my_mat_h2_tolerance 0.001 -my_mat_h2_kernel gaussian"),
            "");
}

TEST(Startup, limits_are_the_least_on_the_way_to_the_control_group)
{
  const std::filesystem::path root = "groups_" + std::to_string(getpid());
  const auto write = [&](const std::string &name, const char *content) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << content;
  };
  write("unified", "0::/slurm/job_7/step_0\n");
  write("slurm/memory.max", "9000\n");
  write("slurm/job_7/memory.max", "5000\n");
  write("slurm/job_7/step_0/memory.max", "max\n");
  write("slurm/job_8/memory.max", "1000\n");
  write("older", "5:cpu,cpuacct:/slurm/job_8\n4:memory:/job_7\n");
  write("memory/job_7/memory.limit_in_bytes", "3000\n");
  EXPECT_EQ(h2::control_group_limit(root / "unified", root), 5000);
  EXPECT_EQ(h2::control_group_limit(root / "older", root), 3000);
  EXPECT_EQ(h2::control_group_limit(root / "absent", root), h2::infinity);

  write("slurm/cpu.max", "max 100000\n");
  write("slurm/job_7/cpu.max", "250000 100000\n");
  write("slurm/job_7/step_0/cpu.max", "400000 50000\n");
  write("cpu,cpuacct/slurm/cpu.cfs_quota_us", "-1\n");
  write("cpu,cpuacct/slurm/cpu.cfs_period_us", "100000\n");
  write("cpu,cpuacct/slurm/job_8/cpu.cfs_quota_us", "50000\n");
  write("cpu,cpuacct/slurm/job_8/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(h2::control_group_cores(root / "unified", root), 2.5);
  EXPECT_EQ(h2::control_group_cores(root / "older", root), 0.5);
  EXPECT_EQ(h2::control_group_cores(root / "absent", root), h2::infinity);
  std::filesystem::remove_all(root);
}

// Those that the library takes by itself, under this value of OMP_NUM_THREADS.
PetscInt default_threads_under(const char *value)
{
  PetscInt count = 0;
  value != nullptr ? setenv("OMP_NUM_THREADS", value, 1) : unsetenv("OMP_NUM_THREADS");
  check(PetscH2SetThreads(PETSC_DECIDE));
  check(PetscH2GetThreads(&count));
  EXPECT_EQ(h2::threads_set(), count);
  return count;
}

TEST(Startup, threads_follow_the_option_then_the_variable_then_the_processes_and_the_cores)
{
  int processes = 0;
  MPI_Comm_size(MPI_COMM_WORLD, &processes);
  cpu_set_t allowed;
  ASSERT_EQ(sched_getaffinity(0, sizeof allowed, &allowed), 0);
  const double cores = std::min<double>(CPU_COUNT(&allowed), std::ceil(h2::control_group_cores("/proc/self/cgroup", "/sys/fs/cgroup")));
  for (const char *nothing : {static_cast<const char *>(nullptr), "", "0", "many"})
    EXPECT_EQ(default_threads_under(nothing), processes > 1 ? 1 : cores);

  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(sched_getcpu(), &one);
  ASSERT_EQ(sched_setaffinity(0, sizeof one, &one), 0);
  EXPECT_EQ(default_threads_under(nullptr), 1);
  ASSERT_EQ(sched_setaffinity(0, sizeof allowed, &allowed), 0);

  EXPECT_EQ(default_threads_under("5,2"), 5);
  check(PetscOptionsSetValue(nullptr, "-h2_threads", "3"));
  EXPECT_EQ(default_threads_under("5"), 3);
  check(PetscOptionsClearValue(nullptr, "-h2_threads"));
  EXPECT_EQ(default_threads_under("1"), 1);
}

TEST(Startup, blas_has_one_thread_inside_the_library)
{
  const auto get = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "openblas_get_num_threads"));
  const auto set = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, "openblas_set_num_threads"));
  if (get == nullptr) GTEST_SKIP() << "the BLAS is not OpenBLAS";
  set(2);
  const int outside = get();
  check(h2::guarded([&] { EXPECT_EQ(get(), 1); }));
  EXPECT_EQ(get(), outside);
  set(1);
}

} // namespace
