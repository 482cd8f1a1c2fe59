// The main of every GoogleTest program. All processes run every test; a failure on any of them fails the run.
#include <gtest/gtest.h>
#include <petscsys.h>
#ifdef PETSCH2_SANITIZE
  #include <sanitizer/lsan_interface.h>

extern "C" const char *__lsan_default_suppressions()
{
  return "leak:libpmix\nleak:mca_fcoll_vulcan"; // Open MPI's process manager, and its collective reads
}
#endif

#include <cstdio>
#include <cstdlib>

namespace {

// Stands in for the usual printer on all processes but the first.
class FailurePrinter : public testing::EmptyTestEventListener {
public:
  explicit FailurePrinter(int mpi_rank) : mpi_rank_(mpi_rank) {}

  void OnTestPartResult(const testing::TestPartResult &result) override
  {
    if (!result.failed()) return;
    const char *file = result.file_name() != nullptr ? result.file_name() : "unknown file";
    std::fprintf(stderr, "%s:%d: Failure on process %d\n%s\n", file, result.line_number(), mpi_rank_, result.message());
  }

private:
  int mpi_rank_;
};

void print_failures_only(int mpi_rank)
{
  auto &listeners = testing::UnitTest::GetInstance()->listeners();
  delete listeners.Release(listeners.default_result_printer());
  listeners.Append(new FailurePrinter(mpi_rank));
}

// Open MPI leaks while it starts and when it ends, so leaks are counted in between.
void start_mpi(int *argc, char ***argv)
{
#ifdef PETSCH2_SANITIZE
  const __lsan::ScopedDisabler not_ours;
#endif
  MPI_Init(argc, argv);
}

void end_mpi()
{
#ifdef PETSCH2_SANITIZE
  __lsan_do_leak_check(); // in place of the check at exit
#endif
  MPI_Finalize();
}

} // namespace

int main(int argc, char **argv)
{
  start_mpi(&argc, &argv); // before PETSc, so that a test may finalize PETSc and start it again
  testing::InitGoogleTest(&argc, argv);
  if (PetscInitialize(&argc, &argv, nullptr, nullptr) != 0) return EXIT_FAILURE;

  int mpi_rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &mpi_rank);
  if (mpi_rank != 0) print_failures_only(mpi_rank);

  int failed = RUN_ALL_TESTS();
  if (testing::UnitTest::GetInstance()->test_to_run_count() == 0 && !GTEST_FLAG_GET(list_tests)) {
    std::fprintf(stderr, "No test matches the filter\n");
    failed = 1;
  }
  if (PetscFinalize() != 0) failed = 1;
  MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
  end_mpi();
  return failed;
}
