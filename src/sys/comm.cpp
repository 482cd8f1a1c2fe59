#include "sys/comm.hpp"

#include "sys/star_forest.hpp"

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

  // A letter is a header and its bytes, in whole parcels. Senders first reserve parcels in the receiver's box.
  constexpr Index parcel_doubles = 32, parcel = 8 * parcel_doubles;
  struct Header {
    Index sender, bytes;
  };
  const auto parcels = [](Index bytes) { return (Index{sizeof(Header)} + bytes + parcel - 1) / parcel; };
  std::vector<PetscSFNode> receivers;
  std::vector<PetscInt> sizes;
  for (const auto &[receiver, bytes] : outgoing) receivers.push_back(node(receiver, 0)), sizes.push_back(narrow(parcels(length(bytes))));
  PetscInt reserved = 0;
  std::vector<PetscInt> places(sizes.size());
  const auto counter = star_forest(comm_, 1, {}, receivers);
  check(PetscSFFetchAndOpBegin(counter, MPIU_INT, &reserved, sizes.data(), places.data(), MPI_SUM));
  check(PetscSFFetchAndOpEnd(counter, MPIU_INT, &reserved, sizes.data(), places.data(), MPI_SUM));

  Bytes sent(parcel * std::accumulate(sizes.begin(), sizes.end(), Index{0})), received(parcel * reserved);
  std::vector<PetscSFNode> addresses;
  for (Index letter = 0; auto &[receiver, bytes] : outgoing) {
    std::byte *start = sent.data() + parcel * length(addresses);
    const Header header{mpi_rank_, length(bytes)};
    std::memcpy(start, &header, sizeof header);
    std::copy(bytes.begin(), bytes.end(), start + sizeof header);
    for (Index k = 0; k < sizes[letter]; ++k) addresses.push_back(node(receiver, places[letter] + k));
    bytes = Bytes(), ++letter;
  }
  const Unit unit(parcel_doubles);
  const auto post = star_forest(comm_, reserved, {}, std::move(addresses));
  check(PetscSFReduceBegin(post, unit, sent.data(), received.data(), MPI_REPLACE));
  check(PetscSFReduceEnd(post, unit, sent.data(), received.data(), MPI_REPLACE));

  for (Index k = 0; k < reserved;) {
    Header header{};
    std::memcpy(&header, &received[parcel * k], sizeof header);
    const std::byte *start = &received[parcel * k] + sizeof header;
    incoming[static_cast<int>(header.sender)].assign(start, start + header.bytes);
    k += parcels(header.bytes);
  }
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
