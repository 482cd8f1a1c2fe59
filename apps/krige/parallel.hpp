// The first process reads and writes the files, and all share the computation. Everything here is collective.
#pragma once

#include <cstddef>
#include <functional>
#include <type_traits>
#include <vector>

namespace kriging {

// Runs `task` on the first process. If it throws, all processes throw a Refusal with its message.
void on_first_process(const std::function<void()> &task);

void broadcast_bytes(void *bytes, std::size_t count);

// The first process's value.
template <class Value>
Value broadcast(Value value)
{
  static_assert(std::is_trivially_copyable_v<Value>);
  broadcast_bytes(&value, sizeof value);
  return value;
}

// Deals the first process's rows of `width` numbers out in even, consecutive shares.
std::vector<double> scatter(const std::vector<double> &all, std::size_t width = 1);

// Joins the processes' shares on the first process.
std::vector<double> gather(const std::vector<double> &share);

// Sums over the processes, entry by entry.
void add_up(std::vector<double> &terms);
std::size_t total(std::size_t local_count);

} // namespace kriging
