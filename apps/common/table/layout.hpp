// Finds a table's separator, its header and its first row, below any title.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "records.hpp"
#include "row_names.hpp"

namespace table {

struct Layout {
  char separator = ',';
  std::vector<std::size_t> places;     // of the wanted columns among the fields, from 0
  Record header;                       // with no fields if there is none
  Record first_row;                    // without a comment's mark, unless all rows have one
  std::size_t first_numbers_end = 0;   // the number of its fields up to its last number
  RowNames row_names = RowNames::none; // if there are any, the header has gained an empty first field

  // The number of fields of a row.
  [[nodiscard]] std::size_t width() const { return (header.fields.empty() ? first_row : header).fields.size(); }

  // Whether the wanted fields of a record surely stand in their columns.
  [[nodiscard]] bool aligns(const Record &record) const;
};

// Throws a text::FileError if no separator gives the columns, which are names or numbers from 1.
Layout find_layout(std::string_view content, const std::string &path, const std::vector<std::string> &columns);

// The place of a further column among the fields. Throws a text::FileError if there is none.
std::size_t find_column(const Layout &layout, const std::string &path, const std::string &column);

} // namespace table
