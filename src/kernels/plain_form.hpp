// A built-in kernel as plain data, from which a device can evaluate it.
#pragma once

#include "kernels/derivatives.hpp"
#include "kernels/radial.hpp"
#include "kernels/radial_table.hpp"
#include "kernels/tensor.hpp"

#include <variant>

namespace h2 {

// exp(i r / length) / (4 pi r), and 0 at r = 0.
struct Wave {
  Real length;
};

struct PlainForm {
  Index dim;
  std::variant<Radial, Wave, Tensor, const RadialTable *, const Derivatives *>
      function; // the tables are the kernel's, and no profile is `distance`
};

// Nothing for a callback, or a kernel that is made of others.
std::optional<PlainForm> plain_form_of(const Kernel &kernel);

} // namespace h2
