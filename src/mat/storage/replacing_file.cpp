#include "mat/storage/replacing_file.hpp"

#include "core/error.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <utility>

namespace h2 {

ReplacingFile::ReplacingFile(const std::filesystem::path &target) : target_(target)
{
  constexpr int most_links = 40; // as Linux has it; stat() then reports the loop
  std::error_code ignored;
  for (int link = 0; link < most_links && std::filesystem::is_symlink(target_, ignored); ++link)
    target_ = target_.parent_path() / std::filesystem::read_symlink(target_, ignored);
  struct stat earlier {};
  const bool exists = stat(target_.c_str(), &earlier) == 0;
  if (exists ? access(target_.c_str(), W_OK) != 0 : errno != ENOENT) fail();
  require(!exists || S_ISREG(earlier.st_mode), Fault::file, "Cannot write ", target_.string(), ": it is not a regular file");
  for (int attempt = 0; descriptor_ < 0; ++attempt) {
    partial_ = target_.parent_path() / text("petsch2-", getpid(), "-", attempt, ".partial");
    descriptor_ = open(partial_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, exists ? 0600 : 0666);
    if (descriptor_ < 0 && errno != EEXIST) fail();
  }
  if (exists) fchmod(descriptor_, earlier.st_mode & 0777);
}

ReplacingFile::~ReplacingFile()
{
  if (descriptor_ >= 0) close(descriptor_);
  if (!partial_.empty()) unlink(partial_.c_str());
}

void ReplacingFile::fail() const
{
  const std::string cause = std::generic_category().message(errno);
  throw Error(Fault::file, text("Cannot write ", target_.string(), ": ", cause, ". An earlier file of that name is unchanged"));
}

void ReplacingFile::write(std::span<const std::byte> bytes) const
{
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written >= 0) bytes = bytes.subspan(written);
    else if (errno != EINTR) fail();
  }
}

void ReplacingFile::commit()
{
  if (fsync(descriptor_) != 0 || close(std::exchange(descriptor_, -1)) != 0 || rename(partial_.c_str(), target_.c_str()) != 0) fail();
  partial_.clear();
}

} // namespace h2
