#include "mat/selection.hpp"

#include <numeric>

namespace h2 {

Selection::Selection(const Comm &comm, std::vector<Index> offsets, std::vector<Index> ids)
    : comm_(comm), offsets_(std::move(offsets)), ids_(std::move(ids)), by_holder_(ids_.size())
{
  std::iota(by_holder_.begin(), by_holder_.end(), 0);
  std::stable_sort(by_holder_.begin(), by_holder_.end(),
                   [&](Index a, Index b) { return owner_in(offsets_, ids_[a]) < owner_in(offsets_, ids_[b]); });
}

NewNumbers::NewNumbers(const Comm &comm, Index count, const std::vector<Index> &chosen) : comm_(comm), share_(count / comm.size() + 1)
{
  Mail mail;
  for (Index next = comm.offsets(length(chosen))[comm.mpi_rank()]; const Index id : chosen)
    Packer(mail[keeper_of(id)]).operator()(id, next++);
  for (const auto &[sender, bytes] : comm.deliver(std::move(mail)))
    for (Unpacker in(bytes); !in.done();) {
      auto &[id, number] = pairs_.emplace_back();
      in(id, number);
    }
  std::ranges::sort(pairs_);
}

bool NewNumbers::has_repeats() const
{
  return !comm_.all(std::ranges::adjacent_find(pairs_, {}, &std::pair<Index, Index>::first) == pairs_.end());
}

std::map<Index, std::vector<Index>> NewNumbers::of(std::vector<Index> ids) const
{
  std::ranges::sort(ids);
  ids.erase(std::unique(ids.begin(), ids.end()), ids.end());
  const auto answer = [&](Index id, Packer &out) {
    std::vector<Index> numbers;
    for (auto pair = std::ranges::lower_bound(pairs_, std::pair(id, none)); pair != pairs_.end() && pair->first == id; ++pair)
      numbers.push_back(pair->second);
    out(numbers);
  };
  std::map<Index, std::vector<Index>> found;
  comm_.ask(
      ids, [&](Index id) { return keeper_of(id); }, answer, [&](Index id, Unpacker &in) { in(found[id]); });
  return found;
}

} // namespace h2
