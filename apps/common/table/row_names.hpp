// R's write.table starts each row with its name, and has no field for that in the header.
#pragma once

#include <span>

#include "records.hpp"

namespace table {

enum class RowNames {
  none,
  quoted,  // as R writes them by default
  doubtful // the first field may be a row's name, or the last one a note, a number without a name or what a trailing separator leaves
};

// Judges by the first rows. `named` are the places in the header of the columns that were asked for by name.
RowNames find_row_names(const Record &header, std::span<const Record> rows, std::span<const std::size_t> named);

} // namespace table
