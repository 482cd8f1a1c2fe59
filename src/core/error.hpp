// The one exception of the library. Its text names the cause and the remedy.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace h2 {

enum class Fault {
  out_of_range,
  wrong_argument,
  wrong_size,
  wrong_state,
  unsupported,
  not_finite,
  inaccurate,
  memory,
  file,
  callback, // a user's function threw
  interrupted,
  breakdown, // a factorization failed; the preconditioner reports it as a failed reason
  foreign    // PETSc or a user's function returned `code`
};

class Error : public std::runtime_error {
public:
  Error(Fault kind, const std::string &text, int foreign_code = 0) : std::runtime_error(text), fault(kind), code(foreign_code) {}

  Fault fault;
  int code;
};

template <class... Parts>
std::string text(const Parts &...parts)
{
  std::ostringstream out;
  out.precision(3);
  (out << ... << parts);
  return out.str();
}

template <class... Parts>
void require(bool condition, Fault fault, const Parts &...parts)
{
  if (!condition) throw Error(fault, text(parts...));
}

// The exception being handled, as an Error.
inline Error current_error()
{
  try {
    throw;
  } catch (const Error &error) {
    return error;
  } catch (const std::bad_alloc &) {
    return {Fault::memory, "Find more memory or more processes, or use a looser -mat_h2_tolerance or -mat_h2_storage on_the_fly"};
  } catch (const std::exception &error) {
    return {Fault::callback, text("C++ exception: ", error.what())};
  } catch (...) {
    return {Fault::callback, "C++ exception of unknown type"};
  }
}

} // namespace h2
