#include "table.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "cells.hpp"
#include "gp/marks.hpp"
#include "layout.hpp"
#include "marked_rows.hpp"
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

std::string list_of_lines(const std::vector<std::size_t> &lines)
{
  constexpr std::size_t most_named = 10;
  std::string list = lines.size() == 1 ? "line " : "lines ";
  for (std::size_t k = 0; k < std::min(lines.size(), most_named); ++k) list += (k == 0 ? "" : ", ") + std::to_string(lines[k]);
  return lines.size() > most_named ? list + " and " + std::to_string(lines.size() - most_named) + " more" : list;
}

// So that 2 and 2.0 are one class. False if a label is missing; "none" is a class like any other.
bool spell_plainly(std::vector<std::string> &labels, bool has_decimal_comma, std::optional<double> missing)
{
  for (std::string &label : labels) {
    const Cell cell = parse_cell(label);
    const std::optional<double> number = has_decimal_comma ? cell.with_comma : cell.with_point;
    if ((cell.missing && text::lower_case(label) != "none") || (number && number == missing)) return false;
    if (number && !cell.is_time) label = text::format_real(*number);
  }
  return true;
}

// Collects the wanted cells of the rows, and turns them into numbers once the decimal mark is known.
class Rows {
public:
  Rows(const Layout &layout, const std::string &path, const std::vector<std::string> &label_columns)
      : layout_(layout), path_(path), first_numbers_(layout.places.size()), first_times_(layout.places.size())
  {
    table_.names = column_names(layout);
    table_.has_header = !layout.header.fields.empty();
    table_.fields = layout.width();
    for (const std::string &column : label_columns) label_places_.push_back(find_column(layout, path, column));
  }

  // Counts what looks like a row, but is commented out or has no values, between the header and the first row.
  void pass_over(const Record &record)
  {
    if (record.line <= layout_.header.line || !layout_.aligns(record)) return;
    if (is_marked_row(record)) return add(record);
    const auto is_text = [&](std::size_t place) { return parse_cell(record.fields[place]).is_text(); };
    if (std::any_of(layout_.places.begin(), layout_.places.end(), is_text)) return;
    if (record.comment) table_.comments.add(record.line);
    else if (table_.has_header) table_.incomplete.add(record.line);
  }

  void add(const Record &record)
  {
    if (record.comment ? !is_marked_row(record) : repeats_header(record)) return table_.comments.add(record.line);
    check_shape(record, layout_, path_);
    for (std::size_t column = 0; column < layout_.places.size(); ++column) {
      const std::size_t place = layout_.places[column];
      add_cell(place == 0 ? record.touching_mark + record.fields[0] : record.fields[place], record.line, column);
    }
    if (!label_places_.empty()) add_labels(record);
    lines_.push_back(record.line);
    last_row_ = record;
  }

  Table finish(const Format &format)
  {
    if (const std::string label = summary_label(last_row_); !label.empty() && summary_label(layout_.first_row).empty())
      throw text::FileError(path_, last_row_.line, "the last row is labelled " + text::excerpt(label) + "; remove it, or put # before it");
    const bool comma = evidence_.decide(format.decimal_mark, layout_.separator, path_) == DecimalMark::comma;
    std::vector<double> &numbers = comma ? with_comma_ : with_point_;
    if (format.missing) std::ranges::replace(numbers, *format.missing, NAN);
    for (const Witness &time : first_times_) table_.is_time.push_back(static_cast<bool>(time));
    const auto columns = static_cast<std::ptrdiff_t>(layout_.places.size());
    auto row = numbers.begin();
    for (std::size_t i = 0; i < lines_.size(); ++i) {
      const std::size_t line = lines_[i];
      const bool has_labels = labels_.empty() || spell_plainly(labels_[i], comma, format.missing);
      if (!has_labels || std::any_of(row, row + columns, [](double number) { return std::isnan(number); })) {
        table_.incomplete.add(line);
      } else {
        if (!labels_.empty()) table_.labels.push_back(std::move(labels_[i]));
        table_.values.insert(table_.values.end(), row, row + columns);
        table_.lines.push_back(line);
      }
      row += columns;
    }
    if (table_.rows() == 0) throw text::FileError(path_, layout_.first_row.line, "every row from here on lacks a value");
    table_.first_line = lines_.front();
    treat_marks(table_, path_, format.marks);
    return std::move(table_);
  }

private:
  [[nodiscard]] bool is_marked_row(const Record &record) const
  {
    if (!may_be_row(record, layout_.places) || !layout_.aligns(record)) return false;
    const Marked kind = judge_marked(record, layout_.first_row);
    if (kind == Marked::doubtful)
      throw text::FileError(path_, record.line,
                            text::excerpt("#" + record.fields[0]) + " may be a row's label, or start a comment; put quotes around a label, "
                                                                    "and a space after the # of a comment");
    return kind == Marked::row;
  }

  // Elsewhere a row may end in a note that holds separators, but here that could be part of a label.
  void add_labels(const Record &record)
  {
    for (std::size_t place = layout_.width(); place < record.fields.size(); ++place)
      if (!record.fields[place].empty())
        throw text::FileError(path_, record.line, "this row has too many fields; put quotes around a label that holds the separator");
    std::vector<std::string> &labels = labels_.emplace_back();
    for (const std::size_t place : label_places_)
      labels.push_back(place >= record.fields.size() ? "" : (place == 0 ? record.touching_mark : "") + record.fields[place]);
  }

  void add_cell(const std::string &field, std::size_t line, std::size_t column)
  {
    const Cell cell = parse_cell(field);
    const auto refuse = [&](const std::string &cause) {
      throw text::FileError(path_, line, text::excerpt(field) + " under " + text::excerpt(table_.names[column]) + cause);
    };
    if (cell.is_text()) refuse(" is not a finite number, nor a time such as 2011-01-31 or 2011-01-31T14:30:00");
    if (cell.is_number()) {
      (cell.is_time ? first_times_ : first_numbers_)[column].note(line, field);
      if (const Witness &other = (cell.is_time ? first_numbers_ : first_times_)[column])
        refuse(" and " + text::excerpt(other.field) + " on line " + std::to_string(other.line) + " are not both numbers or both times");
      if (!cell.is_time) evidence_.note(cell, field, line, column);
    }
    with_point_.push_back(cell.with_point.value_or(NAN));
    with_comma_.push_back(cell.with_comma.value_or(NAN));
  }

  [[nodiscard]] bool repeats_header(const Record &record) const
  {
    const std::size_t gained = layout_.row_names == RowNames::none ? 0 : 1;
    return std::ranges::equal(record.fields, std::span(layout_.header.fields).subspan(gained));
  }

  const Layout &layout_;
  const std::string &path_;
  Table table_;
  MarkEvidence evidence_;
  std::vector<Witness> first_numbers_, first_times_; // of each column
  std::vector<double> with_point_, with_comma_;      // NaN where missing
  std::vector<std::size_t> lines_, label_places_;
  std::vector<std::vector<std::string>> labels_;
  Record last_row_;
};

// The lines with each mark of a column.
std::map<double, std::vector<std::size_t>> find_marks(const Table &table, std::size_t column, std::vector<double> numbers)
{
  for (std::size_t row = 0; row < table.rows(); ++row) numbers.push_back(table.at(row, column));
  const h2::gp::MarkFinder is_mark(std::move(numbers));
  std::map<double, std::vector<std::size_t>> lines_with;
  for (std::size_t row = 0; row < table.rows(); ++row)
    if (is_mark(table.at(row, column))) lines_with[table.at(row, column)].push_back(table.lines[row]);
  return lines_with;
}

void skip_rows(Table &table, const std::string &path, std::size_t column, const std::map<double, std::vector<std::size_t>> &marks)
{
  std::vector<double> values;
  std::vector<std::size_t> lines;
  std::vector<std::vector<std::string>> labels;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    if (marks.contains(table.at(row, column))) {
      table.incomplete.add(table.lines[row]);
      continue;
    }
    for (std::size_t k = 0; k < table.names.size(); ++k) values.push_back(table.at(row, k));
    lines.push_back(table.lines[row]);
    if (!table.labels.empty()) labels.push_back(table.labels[row]);
  }
  if (lines.empty()) throw text::FileError(path, table.first_line, "every row from here on lacks a value");
  table.values = std::move(values);
  table.lines = std::move(lines);
  table.labels = std::move(labels);
}

} // namespace

void treat_marks(Table &table, const std::string &path, Marks treatment, const std::vector<std::vector<double>> &beside)
{
  constexpr std::size_t most_warnings = 3;
  for (std::size_t column = 0; column < table.names.size() && treatment != Marks::keep; ++column) {
    if (table.is_time[column]) continue;
    const auto marks = find_marks(table, column, beside.empty() ? std::vector<double>() : beside[column]);
    if (treatment == Marks::skip) {
      skip_rows(table, path, column, marks);
      continue;
    }
    for (const auto &[mark, lines] : marks) {
      const std::string finding = text::format_real(mark) + " under " + text::excerpt(table.names[column]) +
                                  " is far from the other values and may mark a missing one (" + list_of_lines(lines) + ")";
      if (treatment == Marks::refuse)
        throw text::FileError(path, lines[0],
                              finding + "; skip such rows with -missing " + text::format_real(mark) +
                                  " or -marks skip, or keep them as data with -marks keep");
      if (table.warnings.size() < most_warnings)
        table.warnings.emplace_back(
            text::FileError(path, lines[0], finding + ", but is used as it stands; write NaN in its place to skip it").what());
    }
  }
}

Table parse(std::string_view content, const std::string &path, const std::vector<std::string> &columns, const Format &format)
{
  const Layout layout = find_layout(content, path, columns);
  Rows rows(layout, path, format.label_columns);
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
