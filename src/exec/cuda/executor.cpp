#include "exec/cuda/executor.hpp"

#include "core/scratch.hpp"
#include "exec/cuda/lowering.hpp"
#include "exec/cuda/primitives.hpp"

#include <dlfcn.h>

#include <cstdlib>

namespace h2::exec::cuda {

namespace {

class Loaded : public Program {
public:
  Loaded(Memory &memory, const Plan &plan) : memory_(memory), lowering_(memory, plan.slot_count), slot_count_(plan.slot_count)
  {
    for (const Step &step : plan.steps) {
      launches_.push_back(lowering_.lower(step));
      const auto *host = std::get_if<OnHost>(&step);
      if (host != nullptr && length(host->reads) > 1) packers_[host->reads.data()] = lowering_.pack(host->reads, false);
      if (host != nullptr && length(host->writes) > 1) packers_[host->writes.data()] = lowering_.pack(host->writes, true);
    }
  }

  bool lies_in(const Memory &memory) const { return &memory == &memory_; }

  void reserve(Index width)
  {
    const Index size = (slot_count_ + lowering_.buffer_size()) * width;
    if (size > slots_.values.size) {
      slots_ = {};
      block_ = nullptr;
      block_ = memory_.allocate(size * Index{sizeof(Value)});
      slots_.values = {static_cast<Value *>(block_.get()), size};
    }
    slots_.width = width;
  }

  void run(const Plan &plan, Index step, View /*slots*/) override
  {
    if (launches_[step]) return launches_[step](slots_);
    // A callback's tiles. They get slots of their own, since an exchange may be writing to the host's.
    const Scratch all(slots_.width, slot_count_);
    copy_out(0, all);
    cpu().prepare(plan, all.rows).run(plan, step, all);
    copy_in(all, 0);
  }

  std::optional<View> own_slots() const override { return View(reinterpret_cast<Scalar *>(slots_.values.data), slots_.width, slot_count_); }

  void copy_in(ConstView from, Index slot) override
  {
    const std::span<const std::byte> bytes = std::as_bytes(std::span(from.data, from.count()));
    memory_.upload(slots_.values.data + slot * from.rows, {&bytes, 1});
  }

  void copy_out(Index slot, View to) override
  {
    memory_.download(to.data, slots_.values.data + slot * to.rows, to.count() * Index{sizeof(Value)});
  }

  void upload(std::span<const Range> ranges, ConstView slots) override
  {
    if (length(ranges) == 1) copy_in(slots.columns(ranges[0]), ranges[0].first);
    if (length(ranges) <= 1) return;
    const Scratch packed(slots.rows, size_of(ranges));
    for (Index at = 0; const Range range : ranges) {
      copy(slots.columns(range), packed.columns(at, range.size));
      at += range.size;
    }
    copy_in(packed, slot_count_);
    packers_.at(ranges.data())(slots_);
  }

  void download(std::span<const Range> ranges, View slots) override
  {
    if (length(ranges) == 1) copy_out(ranges[0].first, slots.columns(ranges[0]));
    if (length(ranges) <= 1) return;
    const Scratch packed(slots.rows, size_of(ranges));
    packers_.at(ranges.data())(slots_);
    copy_out(slot_count_, packed);
    for (Index at = 0; const Range range : ranges) {
      copy(packed.columns(at, range.size), slots.columns(range), Op::plain);
      at += range.size;
    }
  }

private:
  static Index size_of(std::span<const Range> ranges)
  {
    Index size = 0;
    for (const Range range : ranges) size += range.size;
    return size;
  }

  Memory &memory_;
  Lowering lowering_;
  Index slot_count_;
  std::vector<Launch> launches_;
  std::map<const Range *, Launch> packers_; // by the ranges that a step on the host reads or writes
  Memory::Block block_;
  Slots slots_{};
};

class OnDevice : public Executor {
public:
  explicit OnDevice(Device &device) : memory_(device), vectors_(vector_ops(memory_)), set_up_(memory_) {}

  std::string name() const override { return text("cuda (", memory_.device().name(), ")"); }
  const VectorOps &vectors() const override { return *vectors_; }
  const SetUpOps &set_up() const override { return set_up_; }

  Program &prepare(const Plan &plan, Index width) const override
  {
    auto *loaded = dynamic_cast<Loaded *>(plan.loaded.get());
    if (loaded == nullptr || !loaded->lies_in(memory_)) {
      plan.loaded = nullptr;
      auto fresh = std::make_unique<Loaded>(memory_, plan);
      loaded = fresh.get();
      plan.loaded = std::move(fresh);
    }
    loaded->reserve(width);
    return *loaded;
  }

private:
  mutable Memory memory_;
  std::unique_ptr<VectorOps> vectors_;
  DeviceSetUp set_up_;
};

struct Opened {
  std::unique_ptr<OnDevice> executor;
  std::string reason;
};

Opened open_module(const std::string &path, int ordinal)
{
  void *module = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  void *function = module != nullptr ? dlsym(module, open_name) : nullptr;
  if (function == nullptr)
    return {nullptr, text("the CUDA module, which is built only where nvcc is found, cannot be opened (", dlerror(), ")")};
  Device *device = nullptr;
  if (const char *reason = reinterpret_cast<Open *>(function)(layout, ordinal, &device)) return {nullptr, reason};
  return {std::make_unique<OnDevice>(*device), {}};
}

} // namespace

std::string module_path()
{
  if (const char *given = std::getenv("PETSCH2_CUDA_MODULE")) return given;
  Dl_info library{};
  const std::string own = dladdr(reinterpret_cast<void *>(&module_path), &library) != 0 ? library.dli_fname : "";
  return own.substr(0, own.rfind('/') + 1) + "libpetsch2_cuda.so";
}

const Executor *open(const std::string &path, int ordinal, std::string &reason)
{
  static std::mutex turn;
  static auto &modules = *new std::map<std::string, Opened>; // never destroyed, since a plan may outlive static objects
  const std::scoped_lock lock(turn);
  if (!modules.contains(path)) modules[path] = open_module(path, ordinal);
  reason = modules[path].reason;
  return modules[path].executor.get();
}

} // namespace h2::exec::cuda
