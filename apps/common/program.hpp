// An installed program's command line: one table of flags gives --help, PETSc's -help and the reader of their values.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "handles.hpp"
#include "table/table.hpp"

namespace driver {

struct Flag {
  const char *name;         // "-grid"; or, with no dash and nothing else, the heading of the flags below
  const char *value = "";   // "NX,NY", or nothing for a switch
  const char *meaning = ""; // with its default
};

struct Program {
  const char *name;
  const char *about; // what it does, and an example
  std::span<const Flag> flags;
  const char *manual; // its page in docs/
};

// What a number must be, and how a message says so.
struct Kind {
  const char *wording;
  bool (*holds)(double);
};

extern const Kind any_number, positive, not_negative, whole, counting; // the last two end at 1e9

// The values of a program's flags, from PETSc's options. Each call refuses a bad value by the flag's name, with a Refusal.
class Arguments {
public:
  explicit Arguments(const Program &program); // collective

  [[nodiscard]] bool empty() const { return words_.empty(); }
  [[nodiscard]] bool has(const std::string &flag) const { return words_.contains(flag); }
  [[nodiscard]] bool is_bare(const std::string &flag) const { return has(flag) && words_.at(flag).empty(); }
  [[nodiscard]] bool is_on(const std::string &flag) const;

  // These are empty if the flag is not given. A list is split at commas, but only after an item that `is_whole`.
  [[nodiscard]] std::string word(const std::string &flag) const;
  [[nodiscard]] std::vector<std::string> list(const std::string &flag, const std::function<bool(const std::string &)> &is_whole = {}) const;
  [[nodiscard]] std::vector<double> numbers(const std::string &flag, const Kind &kind) const;
  [[nodiscard]] std::optional<double> number(const std::string &flag, const Kind &kind) const;

  // The names stand in the order of the enumeration.
  template <class Choice>
  [[nodiscard]] Choice choice(const std::string &flag, const std::vector<std::string> &names, Choice fallback) const
  {
    return has(flag) ? static_cast<Choice>(index_among(flag, names)) : fallback;
  }

  // From -missing, -decimal and -encoding.
  [[nodiscard]] table::Format table_format() const;

private:
  [[nodiscard]] std::size_t index_among(const std::string &flag, const std::vector<std::string> &names) const;

  std::map<std::string, std::string> words_; // the text after each flag that is given
};

// The whole of main. Answers --help and --version; otherwise starts PETSc, calls `body`, and warns of options that nothing read.
// A Refusal is printed once and exits with 1, or with `exit_diverged` after a failed solve.
int run(int argc, char **argv, const Program &program, void (*body)(const Arguments &));

} // namespace driver
