// The main of every GoogleTest program. All processes run every test; a failure on any of them fails the run.
#include <gtest/gtest.h>
#include <petscsys.h>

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

} // namespace

int main(int argc, char **argv)
{
  MPI_Init(&argc, &argv); // before PETSc, so that a test may finalize PETSc and start it again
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
  MPI_Finalize();
  return failed;
}
