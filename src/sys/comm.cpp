#include "sys/comm.hpp"

#include "sys/petsc.hpp"

#include <array>
#include <bit>
#include <numeric>

namespace h2 {

namespace {

constexpr Index piece = Index{1} << 30; // of a message, which an int counts

void check_mpi(int code)
{
  if (code != MPI_SUCCESS) throw Error(Fault::foreign, text("MPI failed with code ", code), PETSC_ERR_MPI);
}

} // namespace

Comm::Comm(MPI_Comm comm) : comm_(comm)
{
  check_mpi(MPI_Comm_rank(comm, &mpi_rank_));
  check_mpi(MPI_Comm_size(comm, &size_));
}

void Comm::reduce_words(void *values, Index count, MPI_Datatype type, MPI_Op op) const
{
  for (Index done = 0; size_ > 1 && done < count; done += piece)
    check_mpi(
        MPI_Allreduce(MPI_IN_PLACE, static_cast<Index *>(values) + done, static_cast<int>(std::min(piece, count - done)), type, op, comm_));
}

// They do if the least of the complements is the complement of the least.
bool Comm::same(Scalar value) const
{
  const auto real = std::bit_cast<Index>(std::real(value) + 0.0), imaginary = std::bit_cast<Index>(std::imag(value) + 0.0); // -0 + 0 = 0
  std::vector<Index> least{real, ~real, imaginary, ~imaginary};
  min_each(least);
  return least[0] == ~least[1] && least[2] == ~least[3];
}

std::vector<Index> Comm::offsets(Index count) const
{
  std::vector<Index> result(size_ + 1);
  result[mpi_rank_ + 1] = count;
  sum_each(result);
  std::partial_sum(result.begin(), result.end(), result.begin());
  return result;
}

int Comm::size_on_machine() const
{
  if (size_ == 1) return 1;
  MPI_Comm shared = MPI_COMM_NULL;
  check_mpi(MPI_Comm_split_type(comm_, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &shared));
  const int count = Comm(shared).size();
  check_mpi(MPI_Comm_free(&shared));
  return count;
}

void Comm::broadcast(Bytes &bytes) const
{
  const Index size = sum(mpi_rank_ == 0 ? length(bytes) : 0);
  bytes.resize(size);
  for (Index done = 0; done < size; done += piece)
    check_mpi(MPI_Bcast(&bytes[done], static_cast<int>(std::min(piece, size - done)), MPI_BYTE, 0, comm_));
}

Mail Comm::deliver(Mail outgoing) const
{
  Mail incoming;
  if (auto own = outgoing.extract(mpi_rank_)) incoming.insert(std::move(own));
  if (size_ == 1) return incoming;

  std::vector<PetscMPIInt> receivers;
  std::vector<Index> sizes;
  for (const auto &[receiver, bytes] : outgoing) {
    receivers.push_back(receiver);
    sizes.push_back(length(bytes));
  }
  PetscMPIInt count = 0, tag = 0, *senders = nullptr;
  Index *their_sizes = nullptr;
  MPI_Comm post = MPI_COMM_NULL;
  check(PetscCommDuplicate(comm_, &post, &tag));
  check(PetscCommBuildTwoSided(post, 1, MPI_INT64_T, static_cast<PetscMPIInt>(receivers.size()), receivers.data(), sizes.data(), &count,
                               &senders, &their_sizes));
  for (PetscMPIInt k = 0; k < count; ++k) incoming[senders[k]].resize(their_sizes[k]);
  check(PetscFree(senders));
  check(PetscFree(their_sizes));

  std::vector<MPI_Request> requests;
  for (Mail *mail : {&incoming, &outgoing})
    for (auto &[other, bytes] : *mail)
      for (Index done = 0; other != mpi_rank_ && done < length(bytes); done += piece) {
        const auto part = static_cast<int>(std::min(piece, length(bytes) - done));
        MPI_Request *request = &requests.emplace_back();
        check_mpi(mail == &incoming ? MPI_Irecv(&bytes[done], part, MPI_BYTE, other, tag, post, request)
                                    : MPI_Isend(&bytes[done], part, MPI_BYTE, other, tag, post, request));
      }
  check_mpi(MPI_Waitall(static_cast<int>(requests.size()), requests.data(), MPI_STATUSES_IGNORE));
  check(PetscCommDestroy(&post));
  return incoming;
}

void Comm::agree(const std::optional<Error> &failure) const
{
  const auto first = static_cast<int>(min<Index>(failure ? mpi_rank_ : size_));
  if (first == size_) return;
  if (size_ == 1) throw Error(*failure);
  std::array<int, 3> summary{};
  std::string message;
  if (first == mpi_rank_) {
    message = *failure->what() != '\0' ? failure->what() : text("A PETSc call failed on process ", first);
    summary = {static_cast<int>(failure->fault), failure->code, static_cast<int>(message.size())};
  }
  check_mpi(MPI_Bcast(summary.data(), 3, MPI_INT, first, comm_));
  message.resize(summary[2]);
  check_mpi(MPI_Bcast(message.data(), summary[2], MPI_CHAR, first, comm_));
  throw Error(static_cast<Fault>(summary[0]), message, summary[1]);
}

} // namespace h2
