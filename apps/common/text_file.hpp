// Files and text as people really save them. Nothing here is collective or depends on the locale.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace text {

// A fault of a file, worded "path: cause" or "path, line 7: cause".
class FileError : public std::runtime_error {
public:
  FileError(const std::string &path, const std::string &cause);
  FileError(const std::string &path, std::size_t line, const std::string &cause);
};

inline constexpr std::uintmax_t max_file_bytes = std::uintmax_t{1} << 32U;

// All bytes of a file or pipe. Refuses more than max_file_bytes.
std::string read_file(const std::string &path);

// UTF-8 with no byte-order mark and "\n" line ends, from UTF-8, UTF-16, UTF-32 or else Windows-1252, with any line ends.
// An `encoding`, by any name that iconv knows, overrides these. Refuses binary data. The path only names the file in errors.
std::string decode(std::string bytes, const std::string &path, const std::string &encoding = "");

// The finite number that the whole word spells, with an optional "+" and an exponent after e, E or Fortran's d or D.
std::optional<double> parse_real(std::string_view word);
std::optional<std::int64_t> parse_integer(std::string_view word);

// The shortest spelling that reads back as the same number.
std::string format_real(double value);

std::string_view trim(std::string_view text);
std::vector<std::string_view> split_words(std::string_view line);
std::string lower_case(std::string_view text);  // of ASCII letters
std::string fold_case(std::string_view text);   // of any script, and with accents in one form: for comparing names
std::string extension(const std::string &path); // in lower case, with its dot

// A piece of input fit for a message: quoted, cut short, and with no control characters.
std::string excerpt(std::string_view text);

// UTF-8 text fit for an XML element or attribute.
std::string escape_xml(std::string_view text);

} // namespace text
