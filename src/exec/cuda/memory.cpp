#include "exec/cuda/memory.hpp"

#include "core/error.hpp"

namespace h2::exec::cuda {

static_assert(sizeof(Value) == sizeof(Scalar));

void check(const char *reason)
{
  if (reason != nullptr) throw Error(Fault::wrong_state, text("The GPU failed: ", reason, ". The objects still work under -h2_device cpu"));
}

Memory::Block Memory::allocate(Index bytes) const
{
  if (bytes == 0) return nullptr;
  void *start = nullptr;
  if (const char *reason = device_.allocate(bytes, &start))
    throw Error(Fault::memory, text("The GPU has no room for another ", bytes, " bytes (", reason, "). Use -h2_device cpu, more GPUs, ",
                                    "fewer vectors at a time, a looser -mat_h2_tolerance or -mat_h2_storage on_the_fly"));
  return {start, [&device = device_](void *own) { device.release(own); }};
}

// Small pieces travel together, since each copy waits for the device.
Memory::Block Memory::copy_of(std::span<const std::span<const std::byte>> pieces, Index bytes) const
{
  constexpr Index parcel_size = Index{1} << 22; // takes far longer than that wait
  Block block = allocate(bytes);
  auto *next = static_cast<std::byte *>(block.get());
  const auto send = [&](std::span<const std::byte> part) {
    if (!part.empty()) check(device_.upload(next, part.data(), length(part)));
    next += part.size();
  };
  std::vector<std::byte> parcel;
  for (const std::span<const std::byte> piece : pieces) {
    if (length(parcel) + length(piece) > parcel_size) {
      send(parcel);
      parcel.clear();
    }
    if (length(piece) > parcel_size) send(piece);
    else parcel.insert(parcel.end(), piece.begin(), piece.end());
  }
  send(parcel);
  return block;
}

Memory::Block Memory::shared_copy_of(std::span<const std::span<const std::byte>> pieces, Index bytes)
{
  if (bytes == 0) return nullptr;
  const std::scoped_lock lock(turn_);
  const std::pair<const void *, Index> key(pieces[0].data(), bytes);
  if (const auto known = shared_.find(key); known != shared_.end())
    if (Block block = known->second.lock()) return block;
  if (length(shared_) > 2 * live_count_) {
    std::erase_if(shared_, [](const auto &entry) { return entry.second.expired(); });
    live_count_ = length(shared_);
  }
  Block block = copy_of(pieces, bytes);
  shared_[key] = block;
  return block;
}

} // namespace h2::exec::cuda
