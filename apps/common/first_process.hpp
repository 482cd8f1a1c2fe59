// The first process reads and writes the files, and all share the computation. Everything here is collective on PETSC_COMM_WORLD.
#pragma once

#include <cstddef>
#include <functional>
#include <string>
#include <type_traits>
#include <vector>

namespace driver {

// Runs `task` on the first process. If it throws, all processes throw a Refusal with its message.
void on_first_process(const std::function<void()> &task);

// Sums over the processes, entry by entry.
void add_up(std::vector<double> &terms);
std::size_t total(std::size_t local_count);

namespace bytes {
void broadcast(void *items, std::size_t count, std::size_t item_size);
std::size_t share_of(std::size_t rows); // this process's
void scatter(const void *all, void *share, std::size_t rows, std::size_t row_size);
} // namespace bytes

// The first process's value.
template <class Value>
Value broadcast(Value value)
{
  static_assert(std::is_trivially_copyable_v<Value>);
  bytes::broadcast(&value, 1, sizeof value);
  return value;
}

template <class Item>
std::vector<Item> broadcast(std::vector<Item> items)
{
  static_assert(std::is_trivially_copyable_v<Item>);
  items.resize(broadcast(items.size()));
  bytes::broadcast(items.data(), items.size(), sizeof(Item));
  return items;
}

std::string broadcast(std::string text);

// Deals the first process's rows of `width` items out in even, consecutive shares.
template <class Item>
std::vector<Item> scatter(const std::vector<Item> &all, std::size_t width = 1)
{
  static_assert(std::is_trivially_copyable_v<Item>);
  if (width == 0) return {};
  const std::size_t rows = broadcast(all.size()) / width;
  std::vector<Item> share(bytes::share_of(rows) * width);
  bytes::scatter(all.data(), share.data(), rows, width * sizeof(Item));
  return share;
}

// Joins the processes' shares on the first process.
std::vector<double> gather(const std::vector<double> &share);

} // namespace driver
