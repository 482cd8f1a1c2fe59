// A line that starts with a comment's mark may be a row whose first field does, as a class ">80" or a label "#12".
#pragma once

#include <span>

#include "records.hpp"

namespace table {

// Whether the mark may belong to its first field, and its wanted fields, at these places, hold numbers.
bool may_be_row(const Record &record, std::span<const std::size_t> places);

enum class Marked { comment, row, doubtful };

// Of a record that may be a row, beside the first row that has no mark; or beside another marked one, if all are.
Marked judge_marked(const Record &record, const Record &first_row);

} // namespace table
