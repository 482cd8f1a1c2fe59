// The kernels that the library evaluates itself: in closed form, or from a table.
#pragma once

#include "kernels/radial_table.hpp"

namespace h2 {

// With no domain, it has its traits alone until it is prepared for one.
std::shared_ptr<const Kernel> named_kernel(const Formula &given, const Domain &domain = {});

// Of a completed scalar formula, or of its derivative of order 1 or 2.
RadialTable table_of(const Formula &formula, int order, const Domain &domain);

// `known` has what is known of the function's definiteness. It serves the distances that the table covers, and refuses others.
std::shared_ptr<const Kernel> tabulated_kernel(RadialTable table, Index dim, const KernelTraits &known = {});

// The values of a kernel whose traits are radial.
RadialFunction radial_function_of(const KernelTraits &traits);

} // namespace h2
