#include "marked_rows.hpp"

#include <algorithm>

#include "cells.hpp"
#include "text_file.hpp"

namespace table {

bool may_be_row(const Record &record, std::span<const std::size_t> places)
{
  if (record.touching_mark.empty() || record.fields.size() <= std::ranges::max(places)) return false;
  if (record.touching_mark != ">" && std::ranges::count(places, 0U) > 0) return false; // "#1.5" is a number that was struck out
  const auto cell = [&](std::size_t place) { return parse_cell(record.fields[place]); };
  return std::ranges::none_of(places, [&](std::size_t place) { return cell(place).is_text(); }) &&
         std::ranges::any_of(places, [&](std::size_t place) { return cell(place).is_number(); });
}

Marked judge_marked(const Record &record, const Record &first_row)
{
  if (record.touching_mark == ">" || first_row.comment) return Marked::row;
  const std::string &label = record.fields[0];
  if (record.touching_mark != "#" || label.find_first_of("0123456789") != 0) return Marked::comment;
  if (!parse_cell(first_row.fields[0]).is_number()) return Marked::row;
  return text::parse_integer(label) ? Marked::doubtful : Marked::comment;
}

} // namespace table
