// Writes results without harm to earlier files. Nothing here is collective. Faults throw a text::FileError.
#pragma once

#include <functional>
#include <iosfwd>
#include <string>
#include <vector>

namespace text {

// Replaces the file, or the one that a link leads to, only once `write` has filled it. A pipe or a device is written through.
void write_file(const std::string &path, const std::function<void(std::ostream &)> &write);

// Refuses, before a long computation, an output that cannot be written or that is one of the inputs. Empty names are ignored.
void check_outputs(const std::vector<std::string> &outputs, const std::vector<std::string> &inputs);

// Throws if anything printed so far was lost.
void check_standard_output();

} // namespace text
