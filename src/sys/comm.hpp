// Collective steps for the numerics, which see no PETSc object. Every member but the accessors is collective.
#pragma once

#include "core/interrupt.hpp"
#include "core/ledger.hpp"
#include "core/message.hpp"

#include <mpi.h>

#include <map>
#include <optional>
#include <span>

namespace h2 {

// Bytes by the process that they go to, or came from.
using Mail = std::map<int, Bytes>;

class Comm {
public:
  explicit Comm(MPI_Comm comm); // borrows it

  MPI_Comm handle() const { return comm_; }
  int mpi_rank() const { return mpi_rank_; }
  int size() const { return size_; }

  // Elementwise over the processes, in place; T is Index, Real or Scalar.
  template <class T>
  void sum_each(std::span<T> values) const
  {
    reduce(values, MPI_SUM);
  }
  template <class T>
  void sum_each(std::vector<T> &values) const
  {
    reduce(std::span<T>(values), MPI_SUM);
  }
  template <class T>
  void min_each(std::vector<T> &values) const
  {
    reduce(std::span<T>(values), MPI_MIN);
  }

  template <class T>
  T sum(T value) const
  {
    reduce(std::span<T>(&value, 1), MPI_SUM);
    return value;
  }
  template <class T>
  T max(T value) const
  {
    reduce(std::span<T>(&value, 1), MPI_MAX);
    return value;
  }
  template <class T>
  T min(T value) const
  {
    return -max(-value);
  }
  bool all(bool condition) const { return sum<Index>(condition ? 0 : 1) == 0; }

  // Whether all processes give the same bits.
  bool same(Scalar value) const;

  // Of an argument that is logically collective.
  template <class T>
  void require_same(T value, const char *what) const
  {
    if constexpr (std::is_integral_v<T>) require_same(static_cast<Real>(value), what);
    else require(same(value), Fault::wrong_argument, "The ", what, " differs between processes. Give all of them the same");
  }

  // The sums of `count` over the processes before each one, and over all.
  std::vector<Index> offsets(Index count) const;

  // The processes that share this one's memory, itself included.
  int size_on_machine() const;

  // The others' bytes become those of the first process.
  void broadcast(Bytes &bytes) const;

  // Delivers each process's mail. No process needs to know who writes to it.
  Mail deliver(Mail outgoing) const;

  // Runs local work. If it throws on any process, all throw the error of the first such process.
  template <class Work>
  void together(Work &&work) const
  {
    std::optional<Error> failure;
    try {
      const Scoped may_refuse(ledger::may_refuse, true);
      ledger::require_room(0);
      stop_if_interrupted();
      work();
    } catch (...) {
      failure = current_error();
    }
    agree(failure);
  }
  void agree(const std::optional<Error> &failure) const;

  // For each key, runs answer(key, Packer &) on the process owner(key), and then receive(key, Unpacker &) here.
  template <class Owner, class Answer, class Receive>
  void ask(const std::vector<Index> &keys, Owner &&owner, Answer &&answer, Receive &&receive) const
  {
    Mail questions, answers;
    for (const Index key : keys) Packer(questions[owner(key)]).operator()(key);
    for (const auto &[asker, bytes] : deliver(std::move(questions))) {
      Packer out(answers[asker]);
      for (Unpacker in(bytes); !in.done();) {
        const auto key = in.take<Index>();
        out(key);
        answer(key, out);
      }
    }
    for (const auto &[answerer, bytes] : deliver(std::move(answers)))
      for (Unpacker in(bytes); !in.done();) receive(in.take<Index>(), in);
  }

private:
  template <class T>
  void reduce(std::span<T> values, MPI_Op op) const
  {
    static_assert(std::is_same_v<T, Index> || std::is_same_v<T, Real> || std::is_same_v<T, Scalar>);
    reduce_words(values.data(), static_cast<Index>(values.size_bytes() / 8), std::is_same_v<T, Index> ? MPI_INT64_T : MPI_DOUBLE, op);
  }
  void reduce_words(void *values, Index count, MPI_Datatype type, MPI_Op op) const;

  MPI_Comm comm_;
  int mpi_rank_ = 0, size_ = 1;
};

// The process whose part [offsets[p], offsets[p + 1]) holds `index`.
inline int owner_in(const std::vector<Index> &offsets, Index index)
{
  return static_cast<int>(std::upper_bound(offsets.begin(), offsets.end(), index) - offsets.begin()) - 1;
}

} // namespace h2
