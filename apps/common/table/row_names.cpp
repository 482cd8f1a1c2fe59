#include "row_names.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "cells.hpp"

namespace table {
namespace {

constexpr std::size_t least_count = 3; // fewer rows may count by chance

using LongRows = std::vector<const Record *>;

// The number of fields up to the last one that is not empty.
std::size_t filled_width(const Record &record)
{
  std::size_t width = record.fields.size();
  while (width > 0 && record.fields[width - 1].empty()) --width;
  return width;
}

std::size_t count_texts(const LongRows &rows, std::span<const std::size_t> places, std::size_t shift)
{
  std::size_t texts = 0;
  for (const Record *row : rows)
    for (const std::size_t place : places) texts += parse_cell(row->fields[place + shift]).is_text() ? 1 : 0;
  return texts;
}

// Empty unless the rows start with distinct whole numbers.
std::set<double> row_numbers(const LongRows &rows)
{
  std::set<double> numbers;
  for (const Record *row : rows) {
    const double number = parse_cell(row->fields.front()).with_point.value_or(-1);
    if (number < 0 || number != std::floor(number) || !numbers.insert(number).second) return {};
  }
  return numbers;
}

bool are_counted(const LongRows &rows)
{
  const std::set<double> numbers = row_numbers(rows);
  return numbers.size() >= least_count && *numbers.rbegin() <= static_cast<double>(rows.size());
}

RowNames judge_unquoted(const LongRows &rows)
{
  if (row_numbers(rows).empty()) return RowNames::none;
  const auto ends_in_number = [](const Record *row) { return parse_cell(row->fields[filled_width(*row) - 1]).is_number(); };
  if (std::none_of(rows.begin(), rows.end(), ends_in_number)) return RowNames::doubtful;
  return are_counted(rows) ? RowNames::doubtful : RowNames::none;
}

} // namespace

RowNames find_row_names(const Record &header, std::span<const Record> rows, std::span<const std::size_t> named)
{
  if (header.fields.empty() || header.comment) return RowNames::none;
  LongRows longer;
  for (const Record &row : rows)
    if (row.fields.size() > header.fields.size()) longer.push_back(&row);
  if (2 * longer.size() <= rows.size() || count_texts(longer, named, 1) > count_texts(longer, named, 0)) return RowNames::none;

  const auto has_quoted_name = [](const Record *row) { return row->first_quoted && row->quoted < filled_width(*row); };
  const bool quoted = header.first_quoted && std::ranges::all_of(longer, has_quoted_name);
  // Even if the last column is empty, since a wanted number would be as bare as the others.
  const auto lacks_a_value = [&](const Record *row) { return !named.empty() && filled_width(*row) <= std::ranges::max(named) + 1; };
  if (quoted && std::ranges::count(named, 0U) > 0 && !std::ranges::all_of(longer, lacks_a_value)) return RowNames::quoted;
  const auto has_one_more = [&](const Record *row) { return filled_width(*row) == filled_width(header) + 1; };
  if (std::ranges::none_of(longer, has_one_more)) // row names before an empty last column, unless that one is wanted
    return !named.empty() && are_counted(longer) && !std::ranges::all_of(longer, lacks_a_value) ? RowNames::doubtful : RowNames::none;
  if (quoted) return RowNames::quoted;
  return named.empty() && !are_counted(longer) ? RowNames::none : judge_unquoted(longer);
}

} // namespace table
