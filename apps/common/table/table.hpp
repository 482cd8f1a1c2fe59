// Reads columns of numbers from a table as people save it. docs/kriging.md lists the forms. Not collective.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace table {

enum class DecimalMark { detect, point, comma };

// What happens to a number such as -9999 that is far from the others of its column.
enum class Marks { warn, refuse, skip, keep };

struct Format {
  DecimalMark decimal_mark = DecimalMark::detect;
  std::optional<double> missing; // a number, such as -9999, that stands for a missing value
  std::string encoding{};        // if it is not to be detected
  Marks marks = Marks::warn;
  std::vector<std::string> label_columns{}; // further columns, which hold the names or numbers of classes
};

// Lines of one kind.
struct LineCount {
  std::size_t count = 0;
  std::size_t first_line = 0;

  void add(std::size_t line)
  {
    if (count++ == 0 || line < first_line) first_line = line;
  }
};

struct Table {
  std::vector<std::string> names;               // of the columns asked for: the header's, or "column 3"
  std::vector<bool> is_time;                    // of those columns: their numbers are days since the start of 1970
  std::vector<double> values;                   // row after row, all finite
  std::vector<std::size_t> lines;               // of the rows
  std::vector<std::vector<std::string>> labels; // of the rows, if the format asks for any; a number has its shortest spelling
  bool has_header = false;
  std::size_t fields = 0;            // of a line of the file
  std::size_t first_line = 0;        // of the rows, below any title and header
  LineCount incomplete;              // rows with a missing value
  LineCount comments;                // comments and repeated headers among the rows
  std::vector<std::string> warnings; // of what was read but may not be meant, each with its file and line

  [[nodiscard]] std::size_t rows() const { return lines.size(); }
  [[nodiscard]] double at(std::size_t row, std::size_t column) const { return values[row * names.size() + column]; }
};

// Each of `columns` is a name, in any letter case, or a number from 1. The result has a row at least. Whatever is
// ambiguous or damaged throws a text::FileError. The path only names the file in errors.
Table parse(std::string_view content, const std::string &path, const std::vector<std::string> &columns, const Format &format = {});

// As parse() does for its format's marks. `beside` may hold further numbers for each column, which tell what is ordinary there.
void treat_marks(Table &table, const std::string &path, Marks treatment, const std::vector<std::vector<double>> &beside = {});

Table read(const std::string &path, const std::vector<std::string> &columns, const Format &format = {});

} // namespace table
