#include "layout.hpp"

#include <algorithm>
#include <optional>

#include "cells.hpp"
#include "marked_rows.hpp"
#include "text_file.hpp"

namespace table {
namespace {

constexpr std::size_t longest_preamble = 2000; // records above the first row
constexpr std::size_t rows_to_judge = 100;     // a separator by

// In order of preference: a comma may be a decimal mark, and a space may pad any of the others.
constexpr std::string_view separators = "\t;|, ";

using Places = std::vector<std::size_t>;

std::optional<std::size_t> column_number(const std::string &column)
{
  const auto number = text::parse_integer(column);
  if (!number || *number < 1) return std::nullopt;
  return static_cast<std::size_t>(*number);
}

// The fields that spell a name exactly, or else in another letter case.
Places fields_named(const Record &record, const std::string &name)
{
  Places exact;
  Places alike;
  const std::string folded = text::fold_case(name);
  for (std::size_t i = 0; i < record.fields.size(); ++i) {
    if (record.fields[i] == name) exact.push_back(i);
    else if (text::fold_case(record.fields[i]) == folded) alike.push_back(i);
  }
  return exact.empty() ? alike : exact;
}

bool reaches(const Record &record, const Places &places)
{
  return record.fields.size() > *std::max_element(places.begin(), places.end());
}

struct Census {
  std::size_t numbers = 0;
  std::size_t texts = 0;
};

Census census(const Record &record, const Places &places)
{
  Census count;
  for (const std::size_t place : places) {
    if (place >= record.fields.size()) continue;
    const Cell cell = parse_cell(record.fields[place]);
    count.numbers += cell.is_number() ? 1 : 0;
    count.texts += cell.is_text() ? 1 : 0;
  }
  return count;
}

// The number of fields up to the last one that is a number.
std::size_t numeric_width(const Record &record)
{
  std::size_t width = record.fields.size();
  while (width > 0 && !parse_cell(record.fields[width - 1]).is_number()) --width;
  return width;
}

// The search for a layout with one separator.
class Search {
public:
  Search(std::string_view content, char separator, const std::vector<std::string> &columns, bool takes_marked_rows)
      : reader_(content, separator), columns_(columns), takes_marked_rows_(takes_marked_rows)
  {
    layout.separator = separator;
    const bool numbered = std::all_of(columns.begin(), columns.end(), [](const auto &column) { return column_number(column).has_value(); });
    if (!(numbered ? find_by_numbers() : find_by_names())) return;
    layout.first_row = record_;
    layout.first_numbers_end = numeric_width(record_);
    const std::vector<Record> rows = read_first_rows();
    allow_for_row_names(rows, numbered);
    const auto is_good = [&](const Record &row) { return layout.aligns(row) && census(row, layout.places).texts == 0; };
    score = 1 + std::count_if(rows.begin(), rows.end(), is_good);
  }

  Layout layout;
  std::size_t score = 0;       // 0 if there is no first row
  std::size_t names_found = 0; // on the line that is most like the header, which is then layout.header
  std::string absent_name;     // from that line

private:
  [[nodiscard]] bool is_comment() const { return record_.comment && !(takes_marked_rows_ && may_be_row(record_, layout.places)); }

  bool next()
  {
    std::swap(above_, record_);
    return ++records_read_ <= longest_preamble && reader_.next(record_);
  }

  // The first row is the first record whose wanted fields are mostly numbers, and the header is the text above it.
  bool find_by_numbers()
  {
    for (const std::string &column : columns_) layout.places.push_back(column_number(column).value_or(1) - 1);
    while (next()) {
      if (!reaches(record_, layout.places)) continue;
      const Census count = census(record_, layout.places);
      const bool below_header = !layout.header.comment && layout.header.fields.size() == record_.fields.size();
      if (!is_comment() && (count.numbers > count.texts || (count.numbers > 0 && below_header))) {
        // Among words, a title cannot be told from a header except by its width.
        const bool doubtful = layout.separator == ' ' || layout.header.comment;
        if (doubtful && layout.header.fields.size() != record_.fields.size()) layout.header = {};
        return true;
      }
      if (count.numbers == 0 && count.texts == layout.places.size()) layout.header = record_;
    }
    return false;
  }

  // The header is the last record above the first row that has all the names. A row of units may follow it.
  bool find_by_names()
  {
    bool units_passed = false;
    while (next()) {
      if (take_as_header() || layout.places.empty() || is_comment()) continue;
      if (numeric_width(record_) == 0 && !units_passed) {
        units_passed = true;
        continue;
      }
      return true;
    }
    return false;
  }

  bool take_as_header()
  {
    Places places;
    std::size_t found = 0;
    std::string absent;
    for (const std::string &column : columns_) {
      const Places named = fields_named(record_, column);
      const auto number = column_number(column);
      if (!named.empty()) places.push_back(named.front());
      else if (number && *number <= record_.fields.size()) places.push_back(*number - 1);
      else if (absent.empty()) absent = column;
      if (!named.empty() && !number) ++found;
    }
    if (absent.empty()) layout.places = places;
    if (absent.empty() || (layout.places.empty() && found > names_found)) {
      layout.header = record_;
      names_found = found;
      absent_name = absent;
    }
    return absent.empty();
  }

  std::vector<Record> read_first_rows()
  {
    std::vector<Record> rows;
    std::size_t records = 0;
    do {
      if (!is_comment()) rows.push_back(record_);
    } while (++records < rows_to_judge && reader_.next(record_));
    return rows;
  }

  // Names move along with their columns. Numbers count the fields of a row, whatever the header is like.
  void allow_for_row_names(const std::vector<Record> &rows, bool numbered)
  {
    Record header = numbered ? above_ : layout.header;
    Places named;
    for (std::size_t i = 0; i < columns_.size() && !numbered; ++i)
      if (!fields_named(header, columns_[i]).empty()) named.push_back(layout.places[i]);
    layout.row_names = find_row_names(header, rows, named);
    if (numbered && layout.row_names == RowNames::doubtful && std::ranges::count(layout.places, 0U) == 0) layout.row_names = RowNames::none;
    if (layout.row_names == RowNames::none) return;
    for (std::size_t i = 0; i < columns_.size() && !numbered; ++i)
      if (!fields_named(header, columns_[i]).empty()) ++layout.places[i];
    header.fields.emplace(header.fields.begin());
    layout.header = std::move(header);
  }

  RecordReader reader_;
  const std::vector<std::string> &columns_;
  bool takes_marked_rows_;
  Record record_;
  Record above_; // the record before it
  std::size_t records_read_ = 0;
};

[[noreturn]] void explain_failure(const Search &search, std::string_view content, const std::string &path,
                                  const std::vector<std::string> &columns)
{
  const Record &header = search.layout.header;
  if (search.names_found > 0 && search.absent_name.empty()) throw text::FileError(path, header.line, "there are no rows below this header");
  if (search.names_found > 0) {
    std::string names;
    for (std::size_t i = 0; i < std::min<std::size_t>(header.fields.size(), 30); ++i)
      names += (i > 0 ? ", " : "") + text::excerpt(header.fields[i]);
    throw text::FileError(path, header.line, "there is no column " + text::excerpt(search.absent_name) + "; the header has " + names);
  }
  const std::string_view body = text::trim(content);
  if (body.empty()) throw text::FileError(path, "the file is empty");
  std::string wanted;
  for (const std::string &column : columns) wanted += (wanted.empty() ? "" : ", ") + text::excerpt(column);
  throw text::FileError(path, "found no table with the columns " + wanted +
                                  ", which must be names in a header or numbers from 1; the file starts with " +
                                  text::excerpt(body.substr(0, body.find('\n'))));
}

void check_distinct(const Layout &layout, const std::string &path, const std::vector<std::string> &columns)
{
  for (std::size_t i = 0; i < columns.size(); ++i) {
    if (!column_number(columns[i]) && fields_named(layout.header, columns[i]).size() > 1)
      throw text::FileError(path, layout.header.line,
                            "several columns are called " + text::excerpt(columns[i]) + "; give its number instead");
    if (std::count(layout.places.begin(), layout.places.end(), layout.places[i]) > 1)
      throw text::FileError(path, "column " + text::excerpt(columns[i]) + " is asked for twice");
  }
}

} // namespace

bool Layout::aligns(const Record &record) const
{
  if (!reaches(record, places)) return false;
  const std::size_t size = record.fields.size();
  if (size == width()) return true;
  if (size > width() && std::all_of(record.fields.begin() + static_cast<std::ptrdiff_t>(width()), record.fields.end(),
                                    [](const auto &field) { return field.empty(); }))
    return true;
  // A note at the end of a row may be absent, or hold separators, as long as the numbers end where they do in the first row.
  const std::size_t numbers_end = numeric_width(record);
  if (separator == ' ' && first_row.fields.size() < width()) return false; // names of several words
  return numbers_end <= width() && numbers_end == first_numbers_end;
}

std::size_t find_column(const Layout &layout, const std::string &path, const std::string &column)
{
  const Places named = fields_named(layout.header, column);
  const std::size_t place = named.empty() ? column_number(column).value_or(layout.width() + 1) - 1 : named.front();
  const auto refuse = [&](const std::string &cause) { throw text::FileError(path, layout.first_row.line, cause); };
  if (named.size() > 1) refuse("several columns are called " + text::excerpt(column) + "; give its number instead");
  if (place >= layout.width()) refuse("there is no column " + text::excerpt(column));
  if (std::ranges::count(layout.places, place) > 0) refuse("column " + text::excerpt(column) + " is asked for twice");
  return place;
}

Layout find_layout(std::string_view content, const std::string &path, const std::vector<std::string> &columns)
{
  if (columns.empty()) throw text::FileError(path, "no columns are asked for");
  std::vector<Search> searches;
  for (const bool takes_marked_rows : {false, true})
    if (std::ranges::all_of(searches, [](const Search &search) { return search.score == 0; }))
      for (const char separator : separators) searches.emplace_back(content, separator, columns, takes_marked_rows);
  const auto worse = [](const Search &a, const Search &b) { return std::pair(a.score, a.names_found) < std::pair(b.score, b.names_found); };
  const Search &best = *std::max_element(searches.begin(), searches.end(), worse);
  if (best.score == 0) explain_failure(best, content, path, columns);
  if (best.layout.row_names == RowNames::doubtful)
    throw text::FileError(path, best.layout.header.line,
                          "the rows have a field more than this header, which may be a row number in front or a spare one at the end; "
                          "add a name for it to the header");
  if (best.layout.row_names == RowNames::quoted && std::ranges::count(best.layout.places, 0U) > 0)
    throw text::FileError(path, best.layout.header.line,
                          "column 1 holds the names of the rows, and the header's first name is that of column 2; choose the columns "
                          "by name, or to use column 1, add a name for it to the header");
  check_distinct(best.layout, path, columns);
  return best.layout;
}

} // namespace table
