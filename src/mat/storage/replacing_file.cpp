#include "mat/storage/replacing_file.hpp"

#include "core/error.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <utility>

namespace h2 {
namespace {

// As far as the user and the file system allow. The rights of the earlier group never pass to another one.
void inherit_access(int descriptor, const struct stat &earlier)
{
  const bool same_group =
      fchown(descriptor, earlier.st_uid, earlier.st_gid) == 0 || fchown(descriptor, static_cast<uid_t>(-1), earlier.st_gid) == 0;
  const mode_t mode = earlier.st_mode & 0777U;
  const mode_t group_as_others = (mode & 0707U) | ((mode & 07U) << 3U);
  fchmod(descriptor, same_group ? mode : group_as_others);
}

} // namespace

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
  if (exists) inherit_access(descriptor_, earlier);
}

ReplacingFile::~ReplacingFile()
{
  if (descriptor_ >= 0) close(descriptor_);
  if (!partial_.empty()) unlink(partial_.c_str());
}

void ReplacingFile::fail() const
{
  const int code = errno;
  const std::string cause = std::generic_category().message(code);
  throw Error(Fault::file, text("Cannot write ", target_.string(), ": ", cause, ". An earlier file of that name is unchanged"), code);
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
