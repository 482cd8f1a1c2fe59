// Dates and times of ISO 8601, as days since the start of 1970 in UTC. A time with no zone counts as UTC.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace table {

std::optional<double> parse_time(std::string_view field);

// To the millisecond, and without the time of day at midnight.
std::string format_time(double days);

} // namespace table
