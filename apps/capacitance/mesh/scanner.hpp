// Reads the words and numbers of a mesh file, as text or in binary, and says where a fault lies.
#pragma once

#include "capacitance/geometry/shapes.hpp"

#include <bit>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

namespace bem {

// A record is a line of text that is neither blank nor a "#" comment. In binary, records have no marks. Each `what` names
// the expected item for a message. Faults throw text::FileError. The bytes are borrowed.
class Scanner {
public:
  Scanner(std::string_view bytes, std::string path);

  [[noreturn]] void fail(const std::string &cause) const;

  [[nodiscard]] std::size_t line_number() const { return line_number_; }

  bool try_next_line();
  void begin_record(std::string_view what);
  void begin_line(std::string_view what); // which may be blank
  void end_record();                      // refuses words that are left over

  [[nodiscard]] std::string_view peek() const; // the next word of the line, or nothing
  [[nodiscard]] std::string_view rest_of_line() const { return line_; }
  std::string_view word(std::string_view what);
  bool accept(std::string_view keyword); // takes the next word if it is this one, in any letter case
  void expect_line(std::string_view keyword);
  void skip_to_line(std::string_view keyword); // and takes the keyword

  // Numbers are binary between these calls, and start after the current line.
  void begin_binary(std::endian order);
  void end_binary() { binary_ = false; }
  [[nodiscard]] bool is_binary() const { return binary_; }
  [[nodiscard]] std::string_view unread() const { return rest_; } // what follows the current line
  void skip_bytes(std::size_t count, std::string_view what) { take(count, what); }

  // `Stored` is the number's type in a binary file.
  template <class Stored = std::int32_t>
  std::int64_t integer(std::string_view what)
  {
    return binary_ ? static_cast<std::int64_t>(binary<Stored>(what)) : text_integer(what);
  }

  template <class Stored = double>
  double real(std::string_view what)
  {
    return binary_ ? static_cast<double>(binary<Stored>(what)) : to_real(word(what), what);
  }

  double to_real(std::string_view spelled, std::string_view what); // of a word that was already taken

  template <class Stored = double>
  Point point()
  {
    return checked(Point{real<Stored>("a coordinate"), real<Stored>("a coordinate"), real<Stored>("a coordinate")});
  }

  // Refuses coordinates that are out of range or not numbers.
  [[nodiscard]] Point checked(Point point) const;

  // Refuses a count of items, each of at least `least_bytes`, that the rest of the file cannot hold.
  [[nodiscard]] std::size_t checked_count(std::int64_t count, std::size_t least_bytes, std::string_view items) const;

private:
  template <class Stored>
  Stored binary(std::string_view what)
  {
    std::array<char, sizeof(Stored)> bytes{};
    std::memcpy(bytes.data(), take(bytes.size(), what), bytes.size());
    if (order_ != std::endian::native) std::ranges::reverse(bytes);
    return std::bit_cast<Stored>(bytes);
  }

  void take_line();
  const char *take(std::size_t count, std::string_view what);
  std::int64_t text_integer(std::string_view what);

  std::string path_;
  std::size_t size_;
  std::string_view rest_, line_;
  std::size_t line_number_ = 0;
  bool binary_ = false, has_been_binary_ = false;
  bool seen_decimal_point_ = false, seen_decimal_comma_ = false;
  std::endian order_ = std::endian::little;
};

} // namespace bem
