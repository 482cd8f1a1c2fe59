// A file that takes the place of its target only once it is whole, and keeps its owner and permissions.
// The drivers compile it too, so it must not need PETSc. A failed system call throws an Error whose code is errno.
#pragma once

#include <cstddef>
#include <filesystem>
#include <span>

namespace h2 {

class ReplacingFile {
public:
  // Opens a new file beside the target, or beside the file to which that is a link.
  explicit ReplacingFile(const std::filesystem::path &target);
  ReplacingFile(const ReplacingFile &) = delete;
  ReplacingFile &operator=(const ReplacingFile &) = delete;
  ~ReplacingFile(); // removes it, unless committed

  void write(std::span<const std::byte> bytes) const;
  void commit();

private:
  [[noreturn]] void fail() const;

  std::filesystem::path target_, partial_;
  int descriptor_ = -1;
};

} // namespace h2
