// What one field of a table says: a number in either convention, a time, a missing value, or text.
#pragma once

#include <optional>
#include <string_view>

namespace table {

// "1.5" is a number only where the decimal mark is a point, "1,5" only where it is a comma, and "15" in both.
// "1,500" is a number in both, but not the same one.
struct Cell {
  std::optional<double> with_point;
  std::optional<double> with_comma;
  bool missing = false;
  bool is_time = false; // whose number is in days

  [[nodiscard]] bool is_number() const { return with_point || with_comma; }
  [[nodiscard]] bool is_text() const { return !is_number() && !missing; }
};

Cell parse_cell(std::string_view field);

// #N/A, #DIV/0! and their like.
bool is_spreadsheet_error(std::string_view field);

} // namespace table
