#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>

#include "output_file.hpp"
#include "text_file.hpp"

namespace {

namespace fs = std::filesystem;

class OutputFile : public testing::Test {
protected:
  void SetUp() override
  {
    fs::remove_all(folder);
    fs::create_directory(folder);
    text::write_file(path, [](std::ostream &file) { file << "earlier"; });
  }
  void TearDown() override { fs::remove_all(folder); }

  // The fault's message, or nothing.
  static std::string save(const std::string &target, const std::string &content)
  {
    try {
      text::write_file(target, [&](std::ostream &file) { file << content; });
    } catch (const text::FileError &error) {
      return error.what();
    }
    return "";
  }

  void expect_only_the_earlier_file() const
  {
    EXPECT_EQ(text::read_file(path), "earlier");
    EXPECT_EQ(std::distance(fs::directory_iterator(folder), {}), 1);
  }

  const fs::path folder = "output_file_test_folder";
  const std::string path = folder / "result.csv";
  const std::string link = folder / "link.csv";
};

TEST_F(OutputFile, a_long_text_replaces_the_file_behind_a_link_and_keeps_its_mode)
{
  std::string content;
  for (int number = 0; number < 50'000; ++number) content += std::to_string(number) + '\xff';
  fs::create_symlink("result.csv", link);
  for (const fs::perms mode : {fs::perms{0600}, fs::perms{0664}}) {
    fs::permissions(path, mode);
    EXPECT_EQ(save(link, content), "");
    EXPECT_EQ(fs::status(path).permissions(), mode);
  }
  EXPECT_TRUE(fs::is_symlink(link));
  EXPECT_EQ(text::read_file(path), content);
}

TEST_F(OutputFile, the_owner_and_the_group_are_kept)
{
  if (chown(path.c_str(), 1, 2) != 0) GTEST_SKIP() << "only root can give a file away";
  EXPECT_EQ(save(path, "later"), "");
  struct stat later {};
  ASSERT_EQ(stat(path.c_str(), &later), 0);
  EXPECT_EQ(later.st_uid, 1U);
  EXPECT_EQ(later.st_gid, 2U);
}

TEST_F(OutputFile, a_lack_of_room_is_named_and_leaves_the_earlier_file)
{
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit tight{1000, usual.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &tight);
  const std::string at_the_end = save(path, std::string(2000, 'a'));
  const std::string halfway = save(path, std::string(200'000, 'a'));
  setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, handler);
  EXPECT_EQ(at_the_end, path + ": cannot write the file: File too large");
  EXPECT_EQ(halfway, at_the_end);
  expect_only_the_earlier_file();
}

TEST_F(OutputFile, a_pipe_is_written_through)
{
  const std::string pipe = folder / "pipe.csv";
  ASSERT_EQ(mkfifo(pipe.c_str(), 0600), 0);
  const int reader = open(pipe.c_str(), O_RDONLY | O_NONBLOCK);
  text::check_outputs({pipe}, {});
  EXPECT_EQ(save(pipe, "later"), "");
  std::string received(5, ' ');
  EXPECT_EQ(read(reader, received.data(), received.size()), 5);
  EXPECT_EQ(received, "later");
  close(reader);
}

TEST_F(OutputFile, checks_refuse_early_and_leave_no_trace)
{
  text::check_outputs({path, "", folder / "new.csv"}, {""});
  expect_only_the_earlier_file();
  fs::create_symlink("result.csv", link);
  EXPECT_THROW(text::check_outputs({link}, {path}), text::FileError);
  EXPECT_THROW(text::check_outputs({folder}, {}), text::FileError);
  EXPECT_THROW(text::check_outputs({folder / "absent" / "a.csv"}, {}), text::FileError);
}

} // namespace
