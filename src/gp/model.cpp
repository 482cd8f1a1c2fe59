#include "gp/model.hpp"

#include "gp/profile.hpp"

#include <numbers>
#include <sstream>

namespace h2::gp {

namespace {

constexpr Real degrees_in_a_radian = 180 / std::numbers::pi;

template <class Number, class Whole>
std::span<Number> values_in(Whole &parameters, Kind kind, Index term)
{
  if (term >= length(parameters.terms)) return {};
  auto &of = parameters.terms[term];
  const auto if_present = [](auto &number) { return number ? std::span<Number>(&*number, 1) : std::span<Number>(); };
  switch (kind) {
  case Kind::length: return of.lengths;
  case Kind::variance: return {&of.variance, 1};
  case Kind::smoothness: return if_present(of.smoothness);
  case Kind::angle: return if_present(of.angle);
  case Kind::nugget: return {&parameters.nugget, term == 0 ? 1U : 0U};
  }
  return {};
}

} // namespace

bool Model::has_seasons() const
{
  return std::ranges::any_of(seasons, [](Real season) { return season > 0; });
}

Real Variable::coordinate(Real value) const
{
  return kind == Kind::angle ? value / degrees_in_a_radian : std::log(value);
}

Real Variable::value(Real coordinate) const
{
  return kind == Kind::angle ? std::remainder(coordinate * degrees_in_a_radian, 180) : std::exp(coordinate);
}

Real Variable::rate(Real value) const
{
  return kind == Kind::angle ? degrees_in_a_radian : value;
}

Real Parameters::variance() const
{
  Real sum = 0;
  for (const Term &term : terms) sum += term.variance;
  return sum;
}

Anisotropy Parameters::anisotropy() const
{
  if (terms[0].angle) return Anisotropy::rotated;
  return std::ranges::any_of(terms, [](const Term &term) { return term.lengths.size() > 1; }) ? Anisotropy::axes : Anisotropy::isotropic;
}

std::span<Real> Parameters::values(Kind kind, Index term)
{
  return values_in<Real>(*this, kind, term);
}

std::span<const Real> Parameters::values(Kind kind, Index term) const
{
  return values_in<const Real>(*this, kind, term);
}

std::vector<Variable> Parameters::variables() const
{
  std::vector<Variable> all;
  for (Index term = 0; term < length(terms); ++term)
    for (const Kind kind : all_kinds) {
      if (kind == Kind::nugget || (kind == Kind::smoothness && !has_continuous_smoothness(terms[term].kernel))) continue;
      for (Index axis = 0; axis < length(values(kind, term)); ++axis) all.push_back({kind, term, axis});
    }
  all.push_back({Kind::nugget});
  return all;
}

std::string Parameters::describe() const
{
  constexpr int digits = 5;
  std::string line;
  for (Index term = 0; term < length(terms); ++term)
    for (const Kind kind : all_kinds)
      if (kind != Kind::nugget && !values(kind, term).empty()) line += name_of(kind, term) + " " + join(values(kind, term), digits) + "  ";
  return line + "nugget " + join({&nugget, 1}, digits);
}

std::string name_of(Kind kind, Index term)
{
  constexpr std::array names{"length", "variance", "smoothness", "angle", "nugget"};
  constexpr std::array<const char *, most_terms> ordinals{"", "second_", "third_", "fourth_"};
  return std::string(ordinals[term]) + names[static_cast<std::size_t>(kind)];
}

std::string join(std::span<const Real> numbers, int digits)
{
  std::ostringstream out;
  out.precision(digits);
  for (Index i = 0; i < length(numbers); ++i) out << (i == 0 ? "" : ",") << numbers[i];
  return out.str();
}

} // namespace h2::gp
