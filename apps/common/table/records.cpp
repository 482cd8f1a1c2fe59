#include "records.hpp"

#include <algorithm>

#include "cells.hpp"
#include "text_file.hpp"

namespace table {
namespace {

// Drops a comment mark from the start of the text, and returns it.
std::string_view drop_comment_mark(std::string_view &text)
{
  const bool marked = text.starts_with('#') || text.starts_with('%') || text.starts_with('>') || text.starts_with("//");
  if (!marked || is_spreadsheet_error(text.substr(0, text.find_first_of(" \t\n,;|")))) return {};
  const std::string_view mark = text.substr(0, text.find_first_not_of(text.front()));
  text.remove_prefix(mark.size());
  return mark;
}

// The place of the quote that closes the one at the start of the text.
std::size_t closing_quote(std::string_view text)
{
  std::size_t place = text.find('"', 1);
  while (place != std::string_view::npos && text.substr(place).starts_with("\"\"")) place = text.find('"', place + 2);
  return place;
}

std::string undouble_quotes(std::string_view text)
{
  std::string plain;
  for (std::size_t i = 0; i < text.size(); i += text[i] == '"' ? 2 : 1) plain += text[i];
  return plain;
}

} // namespace

bool RecordReader::next(Record &record)
{
  while (!rest_.empty()) {
    read_record(record);
    if (std::any_of(record.fields.begin(), record.fields.end(), [](const std::string &field) { return !field.empty(); })) return true;
  }
  return false;
}

void RecordReader::read_record(Record &record)
{
  record.fields.clear();
  record.line = line_;
  record.open_quote = false;
  record.first_quoted = false;
  record.quoted = 0;
  skip_padding();
  const std::string_view mark = drop_comment_mark(rest_);
  const bool touches = !rest_.empty() && (!is_padding(rest_.front()) || (mark == ">" && separator_ != ' '));
  record.comment = !mark.empty();
  record.touching_mark = touches ? mark : "";
  for (char end = separator_; end != '\n';) {
    skip_padding();
    if (!rest_.starts_with('"') || record.open_quote || !read_quoted(record)) {
      std::size_t length = 0;
      while (length < rest_.size() && !ends_field(rest_[length])) ++length;
      if (length > 0 || separator_ != ' ') record.fields.emplace_back(text::trim(rest_.substr(0, length)));
      rest_.remove_prefix(length);
    }
    end = rest_.empty() ? '\n' : rest_.front();
    if (!rest_.empty()) rest_.remove_prefix(1);
  }
  ++line_;
}

// Reads a field that is quoted as a whole, up to its separator. Any other field is left for the caller.
bool RecordReader::read_quoted(Record &record)
{
  const std::size_t close = closing_quote(rest_);
  if (close == std::string_view::npos) {
    record.open_quote = true;
    return false;
  }
  std::size_t after = close + 1;
  while (after < rest_.size() && !ends_field(rest_[after]) && is_padding(rest_[after])) ++after;
  const std::string_view inside = rest_.substr(1, close - 1);
  const auto line_ends = static_cast<std::size_t>(std::count(inside.begin(), inside.end(), '\n'));
  const bool whole = after == rest_.size() || ends_field(rest_[after]);
  if (line_ends > 0 && (!whole || record.comment)) record.open_quote = true;
  if (!whole || record.open_quote) return false;
  if (record.fields.empty()) record.first_quoted = true;
  ++record.quoted;
  record.fields.push_back(undouble_quotes(text::trim(inside)));
  line_ += line_ends;
  rest_.remove_prefix(after);
  return true;
}

void RecordReader::skip_padding()
{
  while (!rest_.empty() && is_padding(rest_.front())) rest_.remove_prefix(1);
}

} // namespace table
