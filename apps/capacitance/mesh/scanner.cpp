#include "scanner.hpp"

#include "common/text_file.hpp"

namespace bem {
namespace {

bool is_blank(char c)
{
  return c == ' ' || (c >= '\t' && c <= '\r');
}

} // namespace

Scanner::Scanner(std::string_view bytes, std::string path) : path_(std::move(path)), size_(bytes.size()), rest_(bytes) {}

void Scanner::fail(const std::string &cause) const
{
  if (has_been_binary_) throw text::FileError(path_ + ", byte " + std::to_string(size_ - rest_.size()), cause);
  throw text::FileError(path_, std::max<std::size_t>(line_number_, 1), cause);
}

void Scanner::take_line()
{
  line_ = rest_.substr(0, rest_.find('\n'));
  rest_.remove_prefix(std::min(line_.size() + 1, rest_.size()));
  ++line_number_;
}

void Scanner::begin_line(std::string_view what)
{
  if (rest_.empty()) begin_record(what);
  take_line();
}

bool Scanner::try_next_line()
{
  while (!rest_.empty()) {
    take_line();
    if (!peek().empty()) return true;
  }
  line_ = {};
  return false;
}

void Scanner::begin_record(std::string_view what)
{
  if (!binary_ && !try_next_line()) fail("the file ends before " + std::string(what) + ", so it seems to be cut short");
}

void Scanner::end_record()
{
  if (!peek().empty()) fail("expected the end of the line, found " + text::excerpt(peek()));
}

std::string_view Scanner::peek() const
{
  const auto first = std::ranges::find_if_not(line_, is_blank);
  return {first, std::find_if(first, line_.end(), [](char c) { return is_blank(c) || c == '#'; })};
}

std::string_view Scanner::word(std::string_view what)
{
  const std::string_view next = peek();
  if (next.empty()) fail("the line ends before " + std::string(what));
  line_.remove_prefix(next.data() + next.size() - line_.data());
  return next;
}

bool Scanner::accept(std::string_view keyword)
{
  const std::string_view next = peek();
  if (next.size() != keyword.size() || text::lower_case(next) != text::lower_case(keyword)) return false;
  word(keyword);
  return true;
}

void Scanner::expect_line(std::string_view keyword)
{
  if (!try_next_line()) begin_record(text::excerpt(keyword));
  if (!accept(keyword)) fail("expected " + text::excerpt(keyword) + ", found " + text::excerpt(peek()));
}

void Scanner::skip_to_line(std::string_view keyword)
{
  while (try_next_line())
    if (accept(keyword)) return;
  fail("the file ends with no line " + text::excerpt(keyword) + ", so it is cut short or of another format");
}

void Scanner::begin_binary(std::endian order)
{
  binary_ = has_been_binary_ = true;
  order_ = order;
  line_ = {};
}

const char *Scanner::take(std::size_t count, std::string_view what)
{
  if (rest_.size() < count) fail("the file ends before " + std::string(what) + ", so it seems to be cut short");
  const char *start = rest_.data();
  rest_.remove_prefix(count);
  return start;
}

std::int64_t Scanner::text_integer(std::string_view what)
{
  const std::string_view spelled = word(what);
  if (const auto value = text::parse_integer(spelled)) return *value;
  fail("expected " + std::string(what) + ", a whole number, found " + text::excerpt(spelled));
}

// Exporters that follow the locale write decimal commas. Blanks separate the numbers, so those are clear unless mixed with points.
double Scanner::to_real(std::string_view spelled, std::string_view what)
{
  const std::size_t comma = spelled.find(',');
  const bool has_comma = comma != std::string_view::npos && comma + 1 < spelled.size();
  const auto value = has_comma ? text::parse_real(std::string(spelled).replace(comma, 1, ".")) : text::parse_real(spelled);
  if (!value) fail("expected " + std::string(what) + ", a finite number set off by blanks, found " + text::excerpt(spelled));

  seen_decimal_comma_ = seen_decimal_comma_ || has_comma;
  seen_decimal_point_ = seen_decimal_point_ || spelled.find('.') != std::string_view::npos;
  if (seen_decimal_comma_ && seen_decimal_point_)
    fail(text::excerpt(spelled) + " is ambiguous, since the file has numbers with a point and numbers with a comma");
  return *value;
}

Point Scanner::checked(Point point) const
{
  if (!is_in_range(point)) fail(out_of_range);
  return point;
}

std::size_t Scanner::checked_count(std::int64_t count, std::size_t least_bytes, std::string_view items) const
{
  if (count < 0) fail("the number of " + std::string(items) + " is negative");
  if (static_cast<std::uint64_t>(count) > (line_.size() + rest_.size() + 1) / least_bytes)
    fail(std::to_string(count) + " " + std::string(items) + " are announced, but only " + std::to_string(rest_.size()) +
         " bytes follow, so the file is cut short or damaged");
  return static_cast<std::size_t>(count);
}

} // namespace bem
