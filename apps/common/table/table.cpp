#include "table.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "cells.hpp"
#include "layout.hpp"
#include "markers.hpp"
#include "text_file.hpp"

namespace table {
namespace {

// The first field of some kind, for a message.
struct Witness {
  std::size_t line = 0;
  std::string field;

  void note(std::size_t its_line, const std::string &its_field)
  {
    if (line == 0) *this = {its_line, its_field};
  }
  explicit operator bool() const { return line > 0; }
};

// Settles, from all the numbers of a file, whether "1,500" and "1.500" are 1.5 or 1500.
class MarkEvidence {
public:
  void note(const Cell &cell, const std::string &field, std::size_t line, std::size_t column)
  {
    const bool has_comma = field.find(',') != std::string::npos;
    if (cell.with_point == cell.with_comma) {
      column_of(column).has_whole_number = true;
    } else if (cell.with_point && cell.with_comma) {
      (has_comma ? open_comma_ : column_of(column).open_point).note(line, field);
    } else {
      (cell.with_point ? point_ : comma_).note(line, field);
      grouped_ = grouped_ || (cell.with_point ? has_comma : field.find('.') != std::string::npos);
    }
  }

  [[nodiscard]] DecimalMark decide(DecimalMark given, char separator, const std::string &path) const
  {
    const auto refuse = [&](const Witness &witness, const std::string &cause) {
      if (witness) throw text::FileError(path, witness.line, text::excerpt(witness.field) + cause);
    };
    if (given != DecimalMark::detect) {
      refuse(given == DecimalMark::point ? comma_ : point_, " does not have the decimal mark that -decimal gives");
      return given;
    }
    if (point_ && comma_) {
      const auto &[earlier, later] = std::minmax(point_, comma_, [](const Witness &a, const Witness &b) { return a.line < b.line; });
      refuse(later, " has another decimal mark than " + text::excerpt(earlier.field) + " on line " + std::to_string(earlier.line));
    }
    const bool comma = comma_ || (!point_ && separator == ';' && open_comma_);
    if (!grouped_) {
      const std::string doubt = " may have a decimal mark or group thousands; name the decimal mark with -decimal point or -decimal comma";
      if (!comma) refuse(open_comma_, doubt);
      for (const Column &column : columns_)
        if (comma || (!point_ && separator == ';' && column.has_whole_number)) refuse(column.open_point, doubt);
    }
    return comma ? DecimalMark::comma : DecimalMark::point;
  }

private:
  struct Column {
    Witness open_point; // a number like 1.500
    bool has_whole_number = false;
  };

  Column &column_of(std::size_t column)
  {
    if (column >= columns_.size()) columns_.resize(column + 1);
    return columns_[column];
  }

  Witness point_, comma_; // numbers that can be read in one way only
  Witness open_comma_;    // a number like 1,500
  bool grouped_ = false;  // some number surely groups its thousands
  std::vector<Column> columns_;
};

std::vector<std::string> column_names(const Layout &layout)
{
  std::vector<std::string> names;
  for (const std::size_t place : layout.places) {
    const bool named = place < layout.header.fields.size() && !layout.header.fields[place].empty();
    names.push_back(named ? layout.header.fields[place] : "column " + std::to_string(place + 1));
  }
  return names;
}

void check_shape(const Record &record, const Layout &layout, const std::string &path)
{
  if (record.open_quote) throw text::FileError(path, record.line, "a quote opens a field and is not closed");
  if (layout.aligns(record)) return;
  const Record &model = layout.header.fields.empty() ? layout.first_row : layout.header;
  const char *cause = record.fields.size() < layout.width() ? "a row is cut short" : "a column has no name in the header";
  throw text::FileError(path, record.line,
                        "there are " + std::to_string(record.fields.size()) + " fields here and " + std::to_string(layout.width()) +
                            " on line " + std::to_string(model.line) + ", so " + cause + " or a field holds the separator");
}

// The label of a spreadsheet's closing row of sums, or nothing.
std::string summary_label(const Record &record)
{
  static constexpr std::array words{"total", "totals", "total:", "grand total", "sum", "summe", "gesamt", "mean", "average"};
  for (const std::string &field : record.fields)
    if (field.size() <= 11 && std::find(words.begin(), words.end(), text::lower_case(field)) != words.end()) return field;
  return {};
}

// Collects the wanted cells of the rows, and turns them into numbers once the decimal mark is known.
class Rows {
public:
  Rows(const Layout &layout, const std::string &path) : layout_(layout), path_(path)
  {
    table_.names = column_names(layout);
    table_.has_header = !layout.header.fields.empty();
    table_.fields = layout.width();
    table_.first_line = layout.first_row.line;
  }

  // Counts what looks like a row, but is commented out or has no values, between the header and the first row.
  void pass_over(const Record &record)
  {
    if (record.line <= layout_.header.line || !layout_.aligns(record)) return;
    const auto is_text = [&](std::size_t place) { return parse_cell(record.fields[place]).is_text(); };
    if (std::any_of(layout_.places.begin(), layout_.places.end(), is_text)) return;
    if (record.comment) table_.comments.add(record.line);
    else if (table_.has_header) table_.incomplete.add(record.line);
  }

  void add(const Record &record)
  {
    if (record.comment || repeats_header(record)) return table_.comments.add(record.line);
    check_shape(record, layout_, path_);
    for (std::size_t column = 0; column < layout_.places.size(); ++column) {
      const std::string &field = record.fields[layout_.places[column]];
      const Cell cell = parse_cell(field);
      if (cell.is_text())
        throw text::FileError(path_, record.line,
                              text::excerpt(field) + " under " + text::excerpt(table_.names[column]) + " is not a finite number");
      if (cell.is_number()) evidence_.note(cell, field, record.line, column);
      with_point_.push_back(cell.with_point.value_or(NAN));
      with_comma_.push_back(cell.with_comma.value_or(NAN));
    }
    lines_.push_back(record.line);
    last_row_ = record;
  }

  Table finish(const Format &format)
  {
    if (const std::string label = summary_label(last_row_); !label.empty() && summary_label(layout_.first_row).empty())
      throw text::FileError(path_, last_row_.line, "the last row is labelled " + text::excerpt(label) + "; remove it, or put # before it");
    const bool comma = evidence_.decide(format.decimal_mark, layout_.separator, path_) == DecimalMark::comma;
    const auto is_missing = [&](double value) { return std::isnan(value) || value == format.missing; };
    const auto columns = static_cast<std::ptrdiff_t>(layout_.places.size());
    auto row = (comma ? with_comma_ : with_point_).begin();
    for (const std::size_t line : lines_) {
      if (std::any_of(row, row + columns, is_missing)) {
        table_.incomplete.add(line);
      } else {
        table_.values.insert(table_.values.end(), row, row + columns);
        table_.lines.push_back(line);
      }
      row += columns;
    }
    if (table_.rows() == 0) throw text::FileError(path_, layout_.first_row.line, "every row from here on lacks a value");
    warn_of_row_names();
    warn_of_markers();
    return std::move(table_);
  }

private:
  [[nodiscard]] bool repeats_header(const Record &record) const
  {
    const std::size_t gained = shift_columns(layout_.row_names) ? 1 : 0;
    return std::ranges::equal(record.fields, std::span(layout_.header.fields).subspan(gained));
  }

  void warn(std::size_t line, const std::string &doubt) { table_.warnings.emplace_back(text::FileError(path_, line, doubt).what()); }

  void warn_of_row_names()
  {
    if (layout_.row_names == RowNames::counted)
      warn(layout_.header.line, "the rows have a field more than this header, so their first is taken for a row number");
    if (layout_.row_names == RowNames::unlikely)
      warn(layout_.header.line, "the rows end in an empty field that this header lacks; if their first is a row number without a name, "
                                "the columns are shifted, so add a name for it");
    if (shift_columns(layout_.row_names) && std::ranges::count(layout_.places, 0U) > 0)
      warn(layout_.header.line, "column 1 holds the names of the rows; the header's first name is that of column 2");
  }

  void warn_of_markers()
  {
    constexpr std::size_t most_shown = 3; // for a column
    for (std::size_t column = 0; column < table_.names.size(); ++column) {
      std::size_t shown = 0;
      for (const auto &[marker, rows] : find_markers(table_, column))
        if (shown++ < most_shown)
          warn(rows.first_line, text::format_real(marker) + " under " + text::excerpt(table_.names[column]) +
                                    " is far from the other values and may mark a missing one, but is used as it stands (rows: " +
                                    std::to_string(rows.count) + "); write NaN in its place to skip it");
    }
  }

  const Layout &layout_;
  const std::string &path_;
  Table table_;
  MarkEvidence evidence_;
  std::vector<double> with_point_, with_comma_; // NaN where missing
  std::vector<std::size_t> lines_;
  Record last_row_;
};

} // namespace

Table parse(std::string_view content, const std::string &path, const std::vector<std::string> &columns, const Format &format)
{
  const Layout layout = find_layout(content, path, columns);
  Rows rows(layout, path);
  RecordReader reader(content, layout.separator);
  for (Record record; reader.next(record);) {
    if (record.line < layout.first_row.line) rows.pass_over(record);
    else rows.add(record);
  }
  return rows.finish(format);
}

Table read(const std::string &path, const std::vector<std::string> &columns, const Format &format)
{
  return parse(text::decode(text::read_file(path), path, format.encoding), path, columns, format);
}

} // namespace table
