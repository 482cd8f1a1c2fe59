#include "text_file.hpp"

#include <glib.h>
#include <unicode/ucsdet.h>
#include <unicode/unistr.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <memory>
#include <span>
#include <system_error>

namespace text {
namespace {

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

using GlibText = std::unique_ptr<char, decltype(&g_free)>;

// `refusal` says what is wrong if the bytes are not valid in the encoding.
std::string convert(const std::string &bytes, const std::string &encoding, const FileError &refusal)
{
  gsize size = 0;
  const GlibText utf8(g_convert(bytes.data(), std::ssize(bytes), "UTF-8", encoding.c_str(), nullptr, &size, nullptr), g_free);
  if (!utf8) throw FileError(refusal);
  return {utf8.get(), size};
}

// UTF-16 or UTF-32 with its byte order, if ICU finds that. Its other guesses rest on prose, and misread tables of numbers, even in UTF-8.
std::optional<std::string> wide_encoding(std::string_view bytes)
{
  constexpr std::size_t sample_bytes = 4096;
  constexpr int no_evidence = 10; // ICU's confidence in bytes that merely do not rule an encoding out
  UErrorCode status = U_ZERO_ERROR;
  const icu::LocalUCharsetDetectorPointer detector(ucsdet_open(&status));
  ucsdet_setText(detector.getAlias(), bytes.data(), static_cast<int>(std::min(bytes.size(), sample_bytes)), &status);
  int count = 0;
  const UCharsetMatch **matches = ucsdet_detectAll(detector.getAlias(), &count, &status);
  for (const UCharsetMatch *match : std::span(matches, count)) {
    const std::string name = ucsdet_getName(match, &status);
    if ((name.starts_with("UTF-16") || name.starts_with("UTF-32")) && ucsdet_getConfidence(match, &status) > no_evidence) return name;
  }
  return std::nullopt;
}

bool is_utf8(std::string_view bytes)
{
  return g_utf8_validate_len(bytes.data(), bytes.size(), nullptr) != 0;
}

std::string to_utf8(std::string bytes, const std::string &path)
{
  if (is_utf8(bytes)) return bytes;
  if (const auto wide = wide_encoding(bytes))
    return convert(bytes, *wide, {path, "the text starts as " + *wide + " but is damaged or cut short"});
  // Line by line, since rows from another source must not garble the header.
  constexpr std::size_t longest_piece = 1U << 24U;
  std::string text;
  for (std::string_view rest = bytes; !rest.empty();) {
    const std::string_view line = rest.substr(0, std::min(rest.substr(0, longest_piece).find_first_of("\r\n"), longest_piece - 1) + 1);
    if (is_utf8(line)) text += line;
    else icu::UnicodeString(line.data(), static_cast<int>(line.size()), "windows-1252").toUTF8String(text);
    rest.remove_prefix(line.size());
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
  const FileError misnamed(path, "the text is not in the encoding " + excerpt(encoding) + ", or `iconv -l` does not list that name");
  std::string text = encoding.empty() ? to_utf8(std::move(bytes), path) : convert(bytes, encoding, misnamed);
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
  std::ranges::transform(lower, lower.begin(), g_ascii_tolower);
  return lower;
}

std::string fold_case(std::string_view text)
{
  if (text.empty()) return {};
  const GlibText valid(g_utf8_make_valid(text.data(), std::ssize(text)), g_free);
  const GlibText folded(g_utf8_casefold(valid.get(), -1), g_free);
  return GlibText(g_utf8_normalize(folded.get(), -1, G_NORMALIZE_DEFAULT), g_free).get();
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
  std::string plain(text);
  std::ranges::replace_if(plain, is_control, ' '); // XML cannot hold most control characters, even as references
  return GlibText(g_markup_escape_text(plain.data(), std::ssize(plain)), g_free).get();
}

} // namespace text
