// Arithmetic on blocks of vectors that stay on the device.
#include "exec/cuda/primitives.hpp"

#include <bit>

namespace h2::exec::cuda {

namespace {

template <class T, class Given>
Array<T> array_at(const Given *start, Index count)
{
  return {reinterpret_cast<T *>(const_cast<Given *>(start)), start != nullptr ? count : 0};
}

Strided strided(ConstVectors X)
{
  return {array_at<Value>(X.data, (X.count - 1) * X.vector_step + (X.size - 1) * X.entry_step + 1), X.vector_step, X.entry_step};
}

class DeviceVectors : public VectorOps {
public:
  explicit DeviceVectors(Memory &memory) : memory_(memory) {}

private:
  bool is_host() const override { return false; }
  void finish() const override { check(memory_.device().wait()); }

  bool can_adopt(const void *address) const override
  {
    finish();
    return memory_.device().holds(address);
  }

  std::shared_ptr<Scalar> allocate(Index count) const override
  {
    return std::static_pointer_cast<Scalar>(memory_.allocate(count * Index{sizeof(Scalar)}));
  }

  std::shared_ptr<const void> bring_bytes(const void *start, Index bytes) const override
  {
    const std::span piece(static_cast<const std::byte *>(start), bytes);
    return memory_.copy_of({&piece, 1}, bytes);
  }

  void take(Scalar *values, Index count, const std::function<void(Scalar *)> &write) const override
  {
    const std::shared_ptr<Scalar> own = allocate(count);
    write(own.get());
    memory_.download(values, own.get(), count * Index{sizeof(Scalar)});
  }

  void combine(const Combination &c) const override
  {
    const Index size = c.Y.size;
    const bool are_alike = c.a == nullptr && c.b == nullptr;
    const Index most = are_alike ? c.Y.count : Combine::most;
    for (Index first = 0; first < c.Y.count && size > 0; first += most) {
      const Index count = std::min(most, c.Y.count - first);
      Combine step{strided(c.X.part(first, count)), strided(c.Y.part(first, count)), count, size};
      step.are_alike = are_alike;
      for (Index w = 0; w < (are_alike ? 1 : count); ++w) {
        step.a[w] = c.a != nullptr ? c.a[first + w] : 1;
        step.b[w] = c.b != nullptr ? c.b[first + w] : 0;
      }
      step.factor = std::bit_cast<Value>(c.factor);
      step.diagonal = array_at<Value>(c.diagonal, size);
      step.from = array_at<Index>(c.from, size);
      step.to = array_at<Index>(c.to, size);
      step.conjugates = c.conjugates;
      memory_.launch(step, blocks_for(count * size));
    }
  }

  // The host adds the blocks' sums, which saves a launch.
  std::vector<Real> dots(ConstVectors X, ConstVectors Y) const override
  {
    const Index blocks = (X.size + Dots::run - 1) / Dots::run;
    std::vector<Real> partial(blocks * X.count), sums(X.count);
    if (partial.empty()) return sums;
    Holdings held(memory_);
    const Dots step{strided(X), strided(Y), X.count, X.size, held.take<double>(length(partial))};
    memory_.launch(step, blocks);
    memory_.download(partial.data(), step.sums.data, length(partial) * Index{sizeof(Real)});
    for (Index i = 0; i < length(partial); ++i) sums[i % X.count] += partial[i];
    return sums;
  }

  Memory &memory_;
};

} // namespace

std::unique_ptr<VectorOps> vector_ops(Memory &memory)
{
  return std::make_unique<DeviceVectors>(memory);
}

} // namespace h2::exec::cuda
