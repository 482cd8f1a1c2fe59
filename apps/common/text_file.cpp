#include "text_file.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <system_error>

namespace text {
namespace {

using namespace std::string_view_literals;
namespace fs = std::filesystem;

constexpr std::string_view blanks = " \t\n\r\v\f";

std::string last_system_error()
{
  return std::generic_category().message(errno);
}

bool is_control(char c)
{
  return static_cast<unsigned char>(c) < 0x20 || c == 0x7f;
}

// Nothing if the bytes are not valid in the encoding `from`.
std::optional<std::string> convert(std::string &bytes, const char *from, const char *to)
{
  iconv_t converter = iconv_open(to, from);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) return std::nullopt;
  std::string result;
  std::array<char, 1U << 14U> buffer{};
  char *in = bytes.data();
  std::size_t in_left = bytes.size();
  bool valid = true;
  while (valid && in_left > 0) {
    char *out = buffer.data();
    std::size_t out_left = buffer.size();
    valid = iconv(converter, &in, &in_left, &out, &out_left) != static_cast<std::size_t>(-1) || errno == E2BIG;
    result.append(buffer.data(), out);
  }
  iconv_close(converter);
  if (!valid) return std::nullopt;
  return result;
}

// UTF-16 or UTF-32 by the byte-order mark, or else by the zeros in the first two characters; null for one-byte units.
const char *wide_encoding(std::string_view bytes)
{
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe")) return "UTF-16LE";
  if (bytes.starts_with("\xfe\xff")) return "UTF-16BE";
  if (bytes.size() < 4) return nullptr;
  if (bytes[0] != 0 && bytes[1] == 0 && bytes[2] != 0 && bytes[3] == 0) return "UTF-16LE";
  if (bytes[0] == 0 && bytes[1] != 0 && bytes[2] == 0 && bytes[3] != 0) return "UTF-16BE";
  return nullptr;
}

bool is_utf8(std::string &bytes)
{
  return std::ranges::all_of(bytes, [](unsigned char c) { return c < 0x80; }) || convert(bytes, "UTF-8", "UTF-16LE");
}

std::string line_to_utf8(std::string line, const std::string &path)
{
  if (is_utf8(line)) return line;
  for (const char *legacy : {"WINDOWS-1252", "ISO-8859-1"})
    if (auto utf8 = convert(line, legacy, "UTF-8")) return std::move(*utf8);
  throw FileError(path, "the text's encoding is unknown; save it as UTF-8");
}

std::string to_utf8(std::string bytes, const std::string &path)
{
  if (const char *wide = wide_encoding(bytes)) {
    if (auto utf8 = convert(bytes, wide, "UTF-8")) return std::move(*utf8);
    throw FileError(path, std::string("the text starts as ") + wide + " but is damaged or cut short");
  }
  if (is_utf8(bytes)) return bytes;
  // Line by line, since rows from another source must not garble the header.
  std::string text;
  for (std::size_t start = 0, end = 0; start < bytes.size(); start = end) {
    end = std::min(bytes.find_first_of("\r\n", start), bytes.size() - 1) + 1;
    text += line_to_utf8(bytes.substr(start, end - start), path);
  }
  return text;
}

void unify_line_ends(std::string &text)
{
  std::size_t kept = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '\r') {
      text[kept++] = text[i];
      continue;
    }
    // CR CR LF, which Windows writes when it translates a CR LF once more, is one line end.
    const std::size_t after = std::min(text.find_first_not_of('\r', i), text.size());
    if (after == text.size() || text[after] != '\n')
      for (; i < after; ++i) text[kept++] = '\n';
    i = after - 1;
  }
  text.resize(kept);
}

template <class Number>
std::optional<Number> parse_whole(std::string_view word)
{
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  Number value{};
  const char *end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, value);
  if (error != std::errc() || stop != end) return std::nullopt;
  return value;
}

} // namespace

FileError::FileError(const std::string &path, const std::string &cause) : std::runtime_error(path + ": " + cause) {}

FileError::FileError(const std::string &path, std::size_t line, const std::string &cause)
    : FileError(path + ", line " + std::to_string(line), cause)
{
}

std::string read_file(const std::string &path)
{
  const auto too_large = [&] { return FileError(path, "the file is larger than " + std::to_string(max_file_bytes >> 30U) + " GiB"); };
  std::error_code no_size;
  if (fs::is_directory(path, no_size)) throw FileError(path, "this is a folder, not a file");
  const std::uintmax_t size = fs::file_size(path, no_size);
  if (!no_size && size > max_file_bytes) throw too_large();

  std::ifstream file(path, std::ios::binary);
  if (!file) throw FileError(path, "cannot open the file: " + last_system_error());
  std::string bytes;
  if (!no_size) bytes.reserve(size);
  std::array<char, 1U << 16U> buffer{};
  while (file) {
    file.read(buffer.data(), buffer.size());
    const auto count = static_cast<std::size_t>(file.gcount());
    if (bytes.size() + count > max_file_bytes) throw too_large();
    bytes.append(buffer.data(), count);
  }
  if (file.bad()) throw FileError(path, "cannot read the file: " + last_system_error());
  return bytes;
}

std::string decode(std::string bytes, const std::string &path, const std::string &encoding)
{
  constexpr std::string_view mark = "\xef\xbb\xbf";
  if (bytes.starts_with(mark)) bytes.erase(0, mark.size());
  std::optional<std::string> utf8 = encoding.empty() ? to_utf8(std::move(bytes), path) : convert(bytes, encoding.c_str(), "UTF-8");
  if (!utf8) throw FileError(path, "the text is not in the encoding " + excerpt(encoding) + ", or `iconv -l` does not list that name");
  std::string text = std::move(*utf8);
  if (text.starts_with(mark)) text.erase(0, mark.size());

  if (text.ends_with('\x1a')) text.pop_back(); // the end-of-file mark of DOS
  unify_line_ends(text);
  if (const auto zero = std::find(text.begin(), text.end(), '\0'); zero != text.end())
    throw FileError(path, 1 + static_cast<std::size_t>(std::count(text.begin(), zero, '\n')),
                    "there is a zero byte, so the file is damaged or is not text (a workbook or an archive, perhaps)");
  return text;
}

std::optional<double> parse_real(std::string_view word)
{
  std::optional<double> value = parse_whole<double>(word);
  if (const std::size_t letter = value ? std::string_view::npos : word.find_first_of("dD"); letter != std::string_view::npos)
    value = parse_whole<double>(std::string(word).replace(letter, 1, "e"));
  if (value && !std::isfinite(*value)) return std::nullopt;
  return value;
}

std::optional<std::int64_t> parse_integer(std::string_view word)
{
  return parse_whole<std::int64_t>(word);
}

std::string format_real(double value)
{
  std::array<char, 32> buffer{};
  const double size = std::abs(value);
  const auto format = size == 0 || (size >= 1e-4 && size < 1e15) ? std::chars_format::fixed : std::chars_format::scientific;
  return {buffer.data(), std::to_chars(buffer.data(), buffer.data() + buffer.size(), value, format).ptr};
}

std::string_view trim(std::string_view text)
{
  const std::size_t first = text.find_first_not_of(blanks);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(blanks) + 1 - first);
}

std::vector<std::string_view> split_words(std::string_view line)
{
  std::vector<std::string_view> words;
  for (std::size_t first = line.find_first_not_of(blanks); first != std::string_view::npos;) {
    const std::size_t end = line.find_first_of(blanks, first);
    words.push_back(line.substr(first, end - first));
    first = line.find_first_not_of(blanks, end);
  }
  return words;
}

std::string lower_case(std::string_view text)
{
  std::string lower(text);
  for (char &c : lower)
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  return lower;
}

std::string extension(const std::string &path)
{
  return lower_case(fs::path(path).extension().string());
}

std::string excerpt(std::string_view text)
{
  std::size_t length = std::min<std::size_t>(text.size(), 60);
  const auto continues_a_character = [](unsigned char c) { return (c & 0xc0U) == 0x80; };
  while (length > 0 && length < text.size() && continues_a_character(text[length])) --length;
  std::string shown(text.substr(0, length));
  std::replace_if(shown.begin(), shown.end(), is_control, ' ');
  return '"' + shown + (length < text.size() ? "...\"" : "\"");
}

std::string escape_xml(std::string_view text)
{
  std::string escaped;
  for (const char c : text) {
    switch (c) {
    case '&': escaped += "&amp;"; break;
    case '<': escaped += "&lt;"; break;
    case '>': escaped += "&gt;"; break;
    case '"': escaped += "&quot;"; break;
    case '\'': escaped += "&apos;"; break;
    default: escaped += is_control(c) ? ' ' : c; // XML cannot hold most control characters
    }
  }
  return escaped;
}

} // namespace text
