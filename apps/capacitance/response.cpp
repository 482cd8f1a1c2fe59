#include "response.hpp"

#include <algorithm>
#include <cmath>

namespace bem {

double error_scale(const SquareMatrix &capacitance, std::size_t i, std::size_t j)
{
  return std::max(std::abs(capacitance(i, j)), weak_coupling * std::min(capacitance(i, i), capacitance(j, j)));
}

double relative_change(const SquareMatrix &before, const SquareMatrix &after)
{
  double change = 0;
  for (std::size_t i = 0; i < after.size; ++i)
    for (std::size_t j = 0; j <= i; ++j) change = std::max(change, std::abs(after(i, j) - before(i, j)) / error_scale(after, i, j));
  return change;
}

SquareMatrix corrections(const SquareMatrix &capacitance)
{
  constexpr double printed_rounding = 1e-7; // which must not turn a sum negative either
  SquareMatrix moves(capacitance.size);
  for (std::size_t i = 0; i < moves.size; ++i) {
    for (std::size_t j = 0; j < moves.size; ++j) moves(i, j) = i == j ? 0 : -std::max(capacitance(i, j), 0.0);
    moves(i, i) = std::max(printed_rounding * capacitance(i, i) - capacitance.row_sum(i) - moves.row_sum(i), 0.0);
  }
  return moves;
}

} // namespace bem
