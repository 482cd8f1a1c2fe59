#include "output_file.hpp"

#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <fstream>

#include "core/error.hpp"
#include "mat/storage/replacing_file.hpp"
#include "text_file.hpp"

namespace text {
namespace {

namespace fs = std::filesystem;

// Passes a stream's text on to the file in large pieces.
class FileBuffer : public std::streambuf {
public:
  explicit FileBuffer(const h2::ReplacingFile &file) : file_(file) { restart(); }

private:
  void restart() { setp(piece_.data(), piece_.data() + piece_.size()); }

  int sync() override
  {
    file_.write(std::as_bytes(std::span(pbase(), pptr())));
    restart();
    return 0;
  }

  int_type overflow(int_type next) override
  {
    sync();
    return next == traits_type::eof() ? 0 : sputc(traits_type::to_char_type(next));
  }

  const h2::ReplacingFile &file_;
  std::vector<char> piece_ = std::vector<char>(1U << 16U);
};

FileError unwritable(const std::string &path, int code)
{
  return {path, "cannot write the file: " + std::generic_category().message(code)};
}

bool is_pipe_or_device(const std::string &path)
{
  std::error_code absent;
  return fs::is_other(path, absent);
}

// Lends `use` the file that may take the place of `path`, and words its faults as the drivers do.
void with_draft(const std::string &path, const std::function<void(h2::ReplacingFile &)> &use)
{
  if (std::error_code absent; fs::is_directory(path, absent)) throw FileError(path, "this is a folder, not a file");
  try {
    h2::ReplacingFile draft(path);
    use(draft);
  } catch (const h2::Error &error) {
    throw unwritable(path, error.code);
  }
}

} // namespace

void write_file(const std::string &path, const std::function<void(std::ostream &)> &write)
{
  if (is_pipe_or_device(path)) {
    std::ofstream stream(path, std::ios::binary);
    write(stream);
    stream.close();
    if (!stream) throw unwritable(path, errno);
    return;
  }
  with_draft(path, [&](h2::ReplacingFile &draft) {
    FileBuffer buffer(draft);
    std::ostream stream(&buffer);
    stream.exceptions(std::ios::badbit | std::ios::failbit); // lets the buffer's own exception through
    write(stream);
    stream.flush();
    draft.commit();
  });
}

void check_outputs(const std::vector<std::string> &outputs, const std::vector<std::string> &inputs)
{
  for (const std::string &path : outputs) {
    if (path.empty() || is_pipe_or_device(path)) continue;
    for (const std::string &input : inputs)
      if (std::error_code absent; fs::equivalent(path, input, absent))
        throw FileError(path, "this is an input, which the output would overwrite");
    with_draft(path, [](h2::ReplacingFile &) {});
  }
}

void check_standard_output()
{
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) throw FileError("standard output", "cannot write to it; its disk may be full");
}

} // namespace text
