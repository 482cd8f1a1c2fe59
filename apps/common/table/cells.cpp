#include "cells.hpp"

#include <algorithm>
#include <array>
#include <string>
#include <utility>

#include "text_file.hpp"
#include "times.hpp"

namespace table {
namespace {

constexpr std::size_t longest_number = 400; // "%f" of the largest double fits

bool is_digit(char c)
{
  return c >= '0' && c <= '9';
}

bool is_missing(std::string_view field)
{
  static constexpr std::array words{"", "nan", "-nan", "na", "n/a", "n.a.", "nat", "null", "none", "-", "--", "?", ".", "\\n"};
  return std::find(words.begin(), words.end(), text::lower_case(field)) != words.end() || is_spreadsheet_error(field);
}

// Replaces the typographic minus, and the spaces and apostrophes that group thousands, by "-" and " ".
std::string plain_symbols(std::string_view field)
{
  static constexpr std::array<std::pair<std::string_view, std::string_view>, 6> symbols{
      {{"\u2212", "-"}, {"\u00a0", " "}, {"\u202f", " "}, {"\u2009", " "}, {"\u2019", " "}, {"'", " "}}};
  std::string plain(field);
  for (const auto &[symbol, replacement] : symbols) {
    for (std::size_t place = plain.find(symbol); place != std::string::npos; place = plain.find(symbol, place)) {
      const bool inside_digits = place > 0 && is_digit(plain[place - 1]) && is_digit(plain[place + symbol.size()]);
      if (symbol == "'" && !inside_digits) break; // minutes of arc, or feet
      plain.replace(place, symbol.size(), replacement);
    }
  }
  return std::string(text::trim(plain));
}

// Removes the marks from a start such as 1,234,567. A mark anywhere else stays, and spoils the number.
std::string ungroup(std::string number, char mark)
{
  const std::size_t first = number.find_first_not_of("+-");
  std::size_t end = number.find_first_not_of("0123456789", first);
  if (end == std::string::npos || end == first || end > first + 3 || number[first] == '0') return number;
  while (number[end] == mark && std::min(number.find_first_not_of("0123456789", end + 1), number.size()) == end + 4 &&
         number.find_first_of("eEdD") == std::string::npos) {
    number.erase(end, 1);
    end += 3;
  }
  return number;
}

std::optional<double> parse_number(const std::string &field, char decimal_mark)
{
  const char group_mark = decimal_mark == '.' ? ',' : '.';
  std::string number = ungroup(field, field.find(' ') == std::string::npos ? group_mark : ' ');
  if (number.find(group_mark) != std::string::npos || number.ends_with(',')) return std::nullopt;
  std::replace(number.begin(), number.end(), decimal_mark, '.');
  return text::parse_real(number);
}

} // namespace

bool is_spreadsheet_error(std::string_view field)
{
  static constexpr std::array errors{"#N/A", "#NV", "#DIV/0!", "#VALUE!", "#WERT!", "#NUM!", "#REF!", "#NULL!", "#NAME?"};
  return std::find(errors.begin(), errors.end(), field) != errors.end();
}

Cell parse_cell(std::string_view field)
{
  if (field.size() > longest_number) return {};
  if (const std::optional<double> value = text::parse_real(field)) {
    const std::size_t point = field.find('.');
    if (point == std::string_view::npos) return {value, value};
    if (field.size() - point != 4) return {value, std::nullopt};
  }
  if (const std::optional<double> days = parse_time(field)) return {days, days, false, true};
  const std::string plain = plain_symbols(field);
  if (is_missing(plain)) return {std::nullopt, std::nullopt, true};
  return {parse_number(plain, '.'), parse_number(plain, ',')};
}

} // namespace table
