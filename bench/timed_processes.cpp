// Turns the times that a benchmark prints into bounds for processes with a core each, however few cores they share.
//
// A process's clock stands still while it waits in MPI. At a collective, it moves on to the clocks of those that it has to wait for. So
// messages are free, but serial work and uneven shares count in full. MPI's profiling interface lets a program replace these functions.
#include "ideal_clock.hpp"

#include <mpi.h>

#include <algorithm>

namespace {

// meet(&time) raises the time to that at which the call could end.
template <class Meet, class Call>
int wait_for(Meet &&meet, Call &&call)
{
  double time = MPI_Wtime();
  meet(&time);
  const int result = call();
  bench::saved_seconds = bench::processor_seconds() - time;
  return result;
}

void nobody(double * /*time*/) {}

auto all_of(MPI_Comm comm)
{
  return [comm](double *time) { PMPI_Allreduce(MPI_IN_PLACE, time, 1, MPI_DOUBLE, MPI_MAX, comm); };
}

} // namespace

double MPI_Wtime()
{
  return bench::processor_seconds() - bench::saved_seconds;
}

int MPI_Allreduce(const void *sendbuf, void *recvbuf, int count, MPI_Datatype datatype, MPI_Op op, MPI_Comm comm)
{
  return wait_for(all_of(comm), [&] { return PMPI_Allreduce(sendbuf, recvbuf, count, datatype, op, comm); });
}

int MPI_Allgather(const void *sendbuf, int sendcount, MPI_Datatype sendtype, void *recvbuf, int recvcount, MPI_Datatype recvtype,
                  MPI_Comm comm)
{
  return wait_for(all_of(comm), [&] { return PMPI_Allgather(sendbuf, sendcount, sendtype, recvbuf, recvcount, recvtype, comm); });
}

int MPI_Barrier(MPI_Comm comm)
{
  return wait_for(all_of(comm), [&] { return PMPI_Barrier(comm); });
}

int MPI_Comm_dup(MPI_Comm comm, MPI_Comm *newcomm)
{
  return wait_for(all_of(comm), [&] { return PMPI_Comm_dup(comm, newcomm); });
}

int MPI_Comm_split_type(MPI_Comm comm, int split_type, int key, MPI_Info info, MPI_Comm *newcomm)
{
  return wait_for(all_of(comm), [&] { return PMPI_Comm_split_type(comm, split_type, key, info, newcomm); });
}

int MPI_Scan(const void *sendbuf, void *recvbuf, int count, MPI_Datatype datatype, MPI_Op op, MPI_Comm comm)
{
  const auto earlier = [&](double *time) { PMPI_Scan(MPI_IN_PLACE, time, 1, MPI_DOUBLE, MPI_MAX, comm); };
  return wait_for(earlier, [&] { return PMPI_Scan(sendbuf, recvbuf, count, datatype, op, comm); });
}

int MPI_Bcast(void *buffer, int count, MPI_Datatype datatype, int root, MPI_Comm comm)
{
  const auto the_root = [&](double *time) {
    double sent = *time;
    PMPI_Bcast(&sent, 1, MPI_DOUBLE, root, comm);
    *time = std::max(*time, sent);
  };
  return wait_for(the_root, [&] { return PMPI_Bcast(buffer, count, datatype, root, comm); });
}

int MPI_Waitall(int count, MPI_Request array_of_requests[], MPI_Status *array_of_statuses)
{
  return wait_for(nobody, [&] { return PMPI_Waitall(count, array_of_requests, array_of_statuses); });
}
