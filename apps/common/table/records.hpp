// Splits delimited text into records of fields, with quotes as in RFC 4180.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace table {

struct Record {
  std::vector<std::string> fields; // unquoted and trimmed
  std::size_t line = 0;            // where it starts, from 1
  bool comment = false;            // its line starts with #, %, > or //, which is not part of the first field
  std::string touching_mark;       // that mark, if no space parts it from the field; or if it is a > among separators
  bool open_quote = false;         // a quote opens a field and never closes it
  bool first_quoted = false;
  std::size_t quoted = 0; // the number of fields in quotes
};

class RecordReader {
public:
  // The separator ' ' stands for any run of spaces and tabs. The text is borrowed.
  RecordReader(std::string_view text, char separator) : rest_(text), separator_(separator) {}

  // Reads the next record that has a field which is not empty. False at the end.
  bool next(Record &record);

private:
  void read_record(Record &record);
  bool read_quoted(Record &record);
  void skip_padding();
  [[nodiscard]] bool is_padding(char c) const { return c == ' ' || (c == '\t' && separator_ != '\t'); }
  [[nodiscard]] bool ends_field(char c) const { return c == '\n' || c == separator_ || (separator_ == ' ' && c == '\t'); }

  std::string_view rest_;
  char separator_;
  std::size_t line_ = 1;
};

} // namespace table
