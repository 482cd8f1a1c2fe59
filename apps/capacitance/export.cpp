#include "export.hpp"

#include "common/text_file.hpp"

#include <algorithm>
#include <iomanip>
#include <sstream>

namespace bem {
namespace {

// An apostrophe keeps a spreadsheet from running a name as a formula.
std::string as_cell(const std::string &name)
{
  return (std::ostringstream() << std::quoted(name.find_first_of("=+-@") == 0 ? "'" + name : name, '"', '"')).str();
}

// SPICE ignores letter case, and gives signs and some names a meaning. The number keeps the pins apart.
std::string as_pin(std::size_t conductor, std::string name)
{
  constexpr std::size_t longest = 60;
  std::ranges::replace_if(
      name, [](unsigned char c) { return c >= 0x80 || std::isalnum(c) == 0; }, '_');
  return "n" + std::to_string(conductor + 1) + "_" + name.substr(0, longest);
}

} // namespace

void write_matrix_table(std::ostream &out, const SquareMatrix &matrix, double factor, std::span<const std::string> names,
                        const std::string &unit)
{
  out << unit;
  for (const std::string &name : names) out << ',' << as_cell(name);
  for (std::size_t i = 0; i < matrix.size; ++i) {
    out << '\n' << as_cell(names[i]);
    for (const double entry : matrix.row(i)) out << ',' << text::format_real(factor * entry);
  }
  out << '\n';
}

void write_netlist(std::ostream &out, const SquareMatrix &matrix, double factor, std::span<const std::string> names)
{
  std::vector<std::string> pins;
  out << "* Capacitances in farads, from h2-capacitance\n.subckt capacitances\n";
  for (const std::string &name : names) out << "+ " << pins.emplace_back(as_pin(pins.size(), name)) << '\n';
  out << "+ infinity\n";
  for (std::size_t i = 0; i < matrix.size; ++i)
    for (std::size_t j = i; j < matrix.size; ++j)
      if (const double value = i == j ? matrix.row_sum(i) : -matrix(i, j); value > 0)
        out << 'C' << i + 1 << '_' << j + 1 << ' ' << pins[i] << ' ' << (i == j ? "infinity" : pins[j]) << ' '
            << text::format_real(factor * value) << '\n';
  out << ".ends capacitances\n";
}

} // namespace bem
