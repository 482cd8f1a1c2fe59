#include "first_process.hpp"

#include <climits>
#include <cstdint>
#include <numeric>

#include "handles.hpp"

namespace driver {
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

void require_one_message(std::size_t count)
{
  require(count <= INT_MAX, "there are more than 2^31 items to pass between the first process and the others");
}

std::vector<int> even_shares(std::size_t rows)
{
  require_one_message(rows);
  std::vector<int> counts(mpi_size());
  for (std::size_t p = 0; p < counts.size(); ++p) counts[p] = static_cast<int>(rows / counts.size() + (p < rows % counts.size() ? 1 : 0));
  return counts;
}

std::vector<int> offsets_of(const std::vector<int> &counts)
{
  std::vector<int> offsets(counts.size());
  std::exclusive_scan(counts.begin(), counts.end(), offsets.begin(), 0);
  return offsets;
}

MPI_Datatype create_item_type(std::size_t size)
{
  MPI_Datatype item = MPI_DATATYPE_NULL;
  MPI_Type_contiguous(static_cast<int>(size), MPI_BYTE, &item);
  MPI_Type_commit(&item);
  return item;
}

} // namespace

void bytes::broadcast(void *items, std::size_t count, std::size_t item_size)
{
  require_one_message(count);
  MPI_Datatype item = create_item_type(item_size);
  MPI_Bcast(items, static_cast<int>(count), item, 0, PETSC_COMM_WORLD);
  MPI_Type_free(&item);
}

std::size_t bytes::share_of(std::size_t rows)
{
  return even_shares(rows)[mpi_rank()];
}

void bytes::scatter(const void *all, void *share, std::size_t rows, std::size_t row_size)
{
  const std::vector<int> counts = even_shares(rows);
  MPI_Datatype row = create_item_type(row_size);
  MPI_Scatterv(all, counts.data(), offsets_of(counts).data(), row, share, counts[mpi_rank()], row, 0, PETSC_COMM_WORLD);
  MPI_Type_free(&row);
}

std::string broadcast(std::string text)
{
  text.resize(broadcast(text.size()));
  bytes::broadcast(text.data(), text.size(), 1);
  return text;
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
  message = broadcast(message);
  require(message.empty(), message);
}

std::vector<double> gather(const std::vector<double> &share)
{
  const std::size_t size = total(share.size());
  require_one_message(size);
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

} // namespace driver
