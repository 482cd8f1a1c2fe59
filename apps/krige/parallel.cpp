#include "parallel.hpp"

#include <climits>
#include <cstdint>
#include <numeric>
#include <string>

#include "handles.hpp"

namespace kriging {
namespace {

int mpi_rank()
{
  int rank = 0;
  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  return rank;
}

int mpi_size()
{
  int size = 1;
  MPI_Comm_size(PETSC_COMM_WORLD, &size);
  return size;
}

void check_fits_a_message(std::size_t count)
{
  if (count > INT_MAX) throw Refusal("there are more than 2^31 numbers to pass between the first process and the others");
}

std::vector<int> offsets_of(const std::vector<int> &counts)
{
  std::vector<int> offsets(counts.size());
  std::exclusive_scan(counts.begin(), counts.end(), offsets.begin(), 0);
  return offsets;
}

} // namespace

void broadcast_bytes(void *bytes, std::size_t count)
{
  MPI_Bcast(bytes, static_cast<int>(count), MPI_BYTE, 0, PETSC_COMM_WORLD);
}

void on_first_process(const std::function<void()> &task)
{
  std::string message;
  try {
    if (mpi_rank() == 0) task();
  } catch (const std::bad_alloc &) {
    message = "the first process, which holds the files' contents, is out of memory";
  } catch (const std::exception &error) {
    message = error.what();
  }
  message.resize(broadcast(message.size()));
  if (message.empty()) return;
  broadcast_bytes(message.data(), message.size());
  throw Refusal(message);
}

std::vector<double> scatter(const std::vector<double> &all, std::size_t width)
{
  const std::size_t rows = broadcast(all.size()) / width;
  check_fits_a_message(rows * width);
  std::vector<int> counts(mpi_size());
  for (std::size_t p = 0; p < counts.size(); ++p)
    counts[p] = static_cast<int>(width * (rows / counts.size() + (p < rows % counts.size() ? 1 : 0)));
  std::vector<double> share(counts[mpi_rank()]);
  MPI_Scatterv(all.data(), counts.data(), offsets_of(counts).data(), MPI_DOUBLE, share.data(), counts[mpi_rank()], MPI_DOUBLE, 0,
               PETSC_COMM_WORLD);
  return share;
}

std::vector<double> gather(const std::vector<double> &share)
{
  const std::size_t size = total(share.size());
  check_fits_a_message(size);
  const int count = static_cast<int>(share.size());
  std::vector<int> counts(mpi_size());
  MPI_Gather(&count, 1, MPI_INT, counts.data(), 1, MPI_INT, 0, PETSC_COMM_WORLD);
  std::vector<double> all(mpi_rank() == 0 ? size : 0);
  MPI_Gatherv(share.data(), count, MPI_DOUBLE, all.data(), counts.data(), offsets_of(counts).data(), MPI_DOUBLE, 0, PETSC_COMM_WORLD);
  return all;
}

void add_up(std::vector<double> &terms)
{
  MPI_Allreduce(MPI_IN_PLACE, terms.data(), static_cast<int>(terms.size()), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
}

std::size_t total(std::size_t local_count)
{
  std::uint64_t count = local_count;
  MPI_Allreduce(MPI_IN_PLACE, &count, 1, MPI_UINT64_T, MPI_SUM, PETSC_COMM_WORLD);
  return count;
}

} // namespace kriging
