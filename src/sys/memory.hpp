// How much memory a process may take, and work that is held to it.
#pragma once

#include "sys/comm.hpp"

#include <functional>

namespace h2 {

constexpr Real mebibyte = 1 << 20;

// The bytes that all the library's objects in one process may take together. Collective.
Real automatic_memory_limit(const Comm &comm);

// Runs collective work whose result, with `held` bytes that exist already, must stay within `limit`; 0 is the automatic one. Past
// it, all processes throw a Fault::memory that names the phase.
void within_memory_limit(const Comm &comm, const char *phase, Real limit, Index held, const std::function<void()> &work);

} // namespace h2
