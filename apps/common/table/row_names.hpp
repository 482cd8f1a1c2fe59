// R's write.table starts each row with its name, and has no field for that in the header.
#pragma once

#include <span>

#include "records.hpp"

namespace table {

enum class RowNames {
  none,
  unlikely, // the rows are counted, but their extra field is an empty last one, as a trailing separator leaves
  quoted,   // as R writes them by default
  counted,  // unquoted, but they count the rows, and the field at the other end is a number
  doubtful  // the first field may be a row's name, or the last one a note
};

inline bool shift_columns(RowNames names)
{
  return names != RowNames::none && names != RowNames::unlikely;
}

// Judges by the first rows. `named` are the places in the header of the columns that were asked for by name.
RowNames find_row_names(const Record &header, std::span<const Record> rows, std::span<const std::size_t> named);

} // namespace table
