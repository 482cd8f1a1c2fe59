// A libFuzzer target for the table reader: any bytes give a sound table or a FileError. tests/kriging.cmake tells how to run it.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>

#include "table/table.hpp"
#include "text_file.hpp"

namespace {

bool is_sound(const table::Table &table, std::size_t columns)
{
  return table.rows() > 0 && table.names.size() == columns && table.values.size() == table.rows() * columns &&
         std::is_sorted(table.lines.begin(), table.lines.end()) &&
         std::all_of(table.values.begin(), table.values.end(), [](double value) { return std::isfinite(value); });
}

} // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t *data, std::size_t size)
{
  static const std::vector<std::vector<std::string>> requests{{"x", "y", "depth"}, {"1", "2", "3"}, {"y", "1"}, {"2"}};
  for (const auto &columns : requests) {
    try {
      const std::string content = text::decode(std::string(data, data + size), "input");
      if (!is_sound(table::parse(content, "input", columns), columns.size())) std::abort();
    } catch (const text::FileError &) {
      continue; // a refusal is a right answer
    }
  }
  return 0;
}
