// Names the mistakes in a command line that PETSc lets pass: an option with no value, and one that nothing reads.
// The second is only a warning, since PETSC_OPTIONS and .petscrc may hold options for other programs.
#pragma once

#include "driver.hpp"

#include <algorithm>
#include <array>
#include <map>
#include <set>

namespace driver {

enum class Value { word, real, integer, flag };

// Refuses, by its name, each of these options that is given with no value or with one of another kind.
inline PetscErrorCode require_values(Value kind, std::initializer_list<const char *> names)
{
  PetscFunctionBeginUser;
  for (const char *name : names) {
    const char *word = nullptr;
    PetscBool given = PETSC_FALSE;
    PetscCall(PetscOptionsFindPair(nullptr, nullptr, name, &word, &given));
    const bool is_bare = word == nullptr || word[0] == '\0';
    PetscCheck(!given || !is_bare || kind == Value::flag, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG, "%s needs a value", name);
    if (!given || is_bare || kind == Value::word) continue;

    PetscReal real = 0;
    PetscInt integer = 0;
    PetscBool flag = PETSC_FALSE;
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
    const bool is_real = PetscOptionsStringToReal(word, &real) == PETSC_SUCCESS;
    const bool is_integer = PetscOptionsStringToInt(word, &integer) == PETSC_SUCCESS && real == static_cast<PetscReal>(integer);
    const bool is_flag = PetscOptionsStringToBool(word, &flag) == PETSC_SUCCESS;
    PetscCall(PetscPopErrorHandler());
    PetscCheck(kind != Value::real || is_real, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG, "%s needs a number, not %s", name, word);
    PetscCheck(kind != Value::integer || is_integer, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG,
               "%s needs a whole number that fits PETSc's integers, not %s", name, word);
    PetscCheck(kind != Value::flag || is_flag, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG, "%s needs true or false, not %s", name, word);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The options that nothing has read yet. Each step names those that can no longer be read. -options_left false silences it.
class UnreadOptions {
public:
  // Once the program has read its own options: the names that belong to no PETSc object, and those of the library. Collective.
  static PetscErrorCode name_before_work()
  {
    PetscBool wanted = PETSC_TRUE;
    PetscBool help = PETSC_FALSE;

    PetscFunctionBeginUser;
    PetscCall(PetscOptionsGetBool(nullptr, nullptr, "-options_left", &wanted, nullptr));
    PetscCall(PetscOptionsHasHelp(nullptr, &help));
    if (!wanted || help) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(try_library_options());
    PetscCall(list_unread(suspects_));
    std::erase_if(suspects_, is_read_at_exit);
    PetscCall(name([](const std::string &option) {
      if (std::ranges::count(of_the_points, "-" + option) > 0) return false;
      return option.starts_with("mat_h2_") || option.starts_with("pc_h2mg_") || !may_be_of_petsc(option);
    }));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Once the solver has read its options. Those of its inner solvers, and a few of its own, are read later.
  static PetscErrorCode name_before_solve()
  {
    return name([](const std::string &option) {
      return option.starts_with("ksp_") && !starts_with_any(option.substr(4), {"converged_reason", "test_", "ksp_", "pc_", "view"});
    });
  }

  // Once the work has succeeded: all the rest.
  static PetscErrorCode name_after_work()
  {
    return name([](const std::string &) { return true; });
  }

private:
  static constexpr std::array of_the_points{"-mat_h2_lengths", "-mat_h2_tail"};

  static bool starts_with_any(const std::string &text, std::initializer_list<const char *> starts)
  {
    return std::ranges::any_of(starts, [&](const char *start) { return text.starts_with(start); });
  }

  static bool is_read_at_exit(const std::string &option)
  {
    return starts_with_any(option, {"citations", "get_total_flops", "log_", "malloc_", "memory_view", "mpidump", "nox", "objects_dump",
                                    "options_left", "options_view", "x_virtual"});
  }

  // Whether it starts with the name of a class, perhaps after a prefix, and so may be read later.
  static bool may_be_of_petsc(const std::string &option)
  {
    const auto has = [word = "_" + option](const char *start) { return word.find(start) != std::string::npos; };
    return std::ranges::any_of(
        std::initializer_list<const char *>{
            "_ksp_",     "_pc_",    "_mat_", "_matm",      "_matp",        "_matstash",    "_vec",         "_tao_",           "_is_",
            "_sf_",      "_mg_",    "_draw", "_viewer_",   "_random_seed", "_random_type", "_random_view", "_build_twosided", "_display",
            "_geometry", "_python", "_gp_",  "_h2_threads"},
        has);
  }

  // Lets a matrix and a preconditioner that are never built read their options, but for those that depend on the points.
  static PetscErrorCode try_library_options()
  {
    const PetscReal point = 0;
    Mat A = nullptr;
    PC pc = nullptr;
    std::map<std::string, std::string> withheld;

    PetscFunctionBeginUser;
    for (const char *option : of_the_points) {
      const char *word = nullptr;
      PetscBool given = PETSC_FALSE;
      PetscCall(PetscOptionsFindPair(nullptr, nullptr, option, &word, &given));
      if (given) withheld[option] = word != nullptr ? word : "";
      PetscCall(PetscOptionsClearValue(nullptr, option));
    }
    PetscCall(MatCreateH2(PETSC_COMM_WORLD, 1, 1, PETSC_DETERMINE, PETSC_DETERMINE, 1, &point, &point, MAT_H2_EXPONENTIAL, 1, &A));
    PetscCall(MatSetFromOptions(A));
    PetscCall(MatDestroy(&A));
    for (const auto &[option, word] : withheld) PetscCall(PetscOptionsSetValue(nullptr, option.c_str(), word.c_str()));
    PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
    PetscCall(PCSetType(pc, PCH2MG));
    PetscCall(PCSetFromOptions(pc));
    PetscCall(PCDestroy(&pc));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // In lower case and without the dash.
  static PetscErrorCode list_unread(std::set<std::string> &options)
  {
    PetscInt count = 0;
    char **names = nullptr;
    char **values = nullptr;

    PetscFunctionBeginUser;
    PetscCall(PetscOptionsLeftGet(nullptr, &count, &names, &values));
    for (PetscInt i = 0; i < count; ++i) {
      std::string option = names[i];
      PetscCall(PetscStrtolower(option.data()));
      options.insert(option);
    }
    PetscCall(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  static PetscErrorCode name(bool (*is_due)(const std::string &))
  {
    std::set<std::string> unread;

    PetscFunctionBeginUser;
    PetscCall(list_unread(unread));
    for (const std::string &option : unread)
      if (is_due(option) && suspects_.erase(option) > 0)
        PetscCall(warn("the option -" + option + " is unknown, or has no use in this run; --help lists the options"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  static inline std::set<std::string> suspects_; // the user's, and not yet named
};

} // namespace driver
