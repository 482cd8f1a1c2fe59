#include "times.hpp"

#include <date/date.h>

#include <algorithm>
#include <sstream>

#include "text_file.hpp"

namespace table {
namespace {

using Days = std::chrono::duration<double, date::days::period>;

} // namespace

std::optional<double> parse_time(std::string_view field)
{
  if (field.size() < 8 || field.find_first_not_of("0123456789") != 4 || (field[4] != '-' && field[4] != '/')) return std::nullopt;
  std::string plain(field); // in one spelling
  std::ranges::replace(plain, '/', '-');
  if (plain.ends_with(" UTC")) plain.resize(plain.size() - 4);
  else if (plain.ends_with('Z')) plain.pop_back();
  if (const std::size_t space = plain.find(' '); space != std::string::npos) plain[space] = 'T';
  for (const char *format : {"%F", "%FT%T", "%FT%R", "%FT%T %Ez", "%FT%T %z", "%FT%R %Ez", "%FT%R %z"}) {
    std::istringstream in(plain);
    date::fields<std::chrono::nanoseconds> parts;
    std::chrono::minutes offset{};
    if (!date::from_stream(in, format, parts, static_cast<std::string *>(nullptr), &offset) || in.peek() != EOF) continue;
    if (!parts.ymd.ok() || !parts.tod.in_conventional_range()) break;
    return (Days(date::sys_days(parts.ymd).time_since_epoch()) + Days(parts.tod.to_duration() - offset)).count();
  }
  return std::nullopt;
}

std::string format_time(double days)
{
  constexpr double last_day = 2932896; // of the year 9999
  if (std::abs(days) > last_day) return text::format_real(days);
  const date::sys_time<std::chrono::milliseconds> time(std::chrono::round<std::chrono::milliseconds>(Days(days)));
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  if (time == std::chrono::floor<date::days>(time)) return date::format("%F", seconds);
  return time == seconds ? date::format("%FT%TZ", seconds) : date::format("%FT%TZ", time);
}

} // namespace table
