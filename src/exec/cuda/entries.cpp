#include "exec/cuda/entries.hpp"

#include "kernels/plain_form.hpp"

namespace h2::exec::cuda {

static Function::Table table_on_device(const RadialTable &table, Holdings &held)
{
  return {held.borrow<double>(table.coefficients.data(), length(table.coefficients)),
          held.borrow<Index>(table.halves.data(), table.pieces()),
          table.first,
          table.roots,
          table.terms,
          table.parts,
          RadialTable::root_shift,
          table.factor(),
          {std::real(table.at_zero), std::imag(table.at_zero)}};
}

std::optional<Function> function_of(const Kernel &kernel, Holdings &held)
{
  using Kind = Function::Kind;
  const std::optional<PlainForm> form = plain_form_of(kernel);
  if (!form) return {};
  Function function{};
  function.dim = form->dim;
  if (const auto *radial = std::get_if<Radial>(&form->function)) {
    constexpr std::array kinds = {Kind::gaussian, Kind::exponential, Kind::matern32,  Kind::matern52,
                                  Kind::inverse,  Kind::cubic,       Kind::thin_plate}; // as in Profile
    function.kind = kinds.at(static_cast<std::size_t>(radial->profile));
    function.rate = radial->rate;
  } else if (const auto *wave = std::get_if<Wave>(&form->function)) {
    function.kind = Kind::wave;
    function.rate = 1 / wave->length;
  } else if (const auto *tensor = std::get_if<Tensor>(&form->function)) {
    function.kind = Kind::tensor;
    function.tensor = {tensor->along, tensor->across, tensor->radius, tensor->curvature, tensor->overlap};
  } else if (const auto *derivatives = std::get_if<const Derivatives *>(&form->function)) {
    function.kind = Kind::derivatives;
    function.table = table_on_device((*derivatives)->tables[0], held);
    function.first_derivative = table_on_device((*derivatives)->tables[1], held);
    function.second_derivative = table_on_device((*derivatives)->tables[2], held);
  } else {
    function.kind = Kind::table;
    function.table = table_on_device(*std::get<const RadialTable *>(form->function), held);
  }
  return function;
}

std::optional<Entries> entries_of(const Kernel &kernel, PointsView rows, PointsView cols, Holdings &held)
{
  const std::optional<Function> function = function_of(kernel, held);
  if (!function) return {};
  const auto point_set = [&](PointsView points) {
    return PointSet{held.borrow<double>(points.records, points.size * points.stride),
                    held.borrow<Index>(points.ids, function->kind > Function::Kind::table ? points.size : 0), points.stride};
  };
  return Entries{*function, point_set(rows), point_set(cols), {}};
}

} // namespace h2::exec::cuda
