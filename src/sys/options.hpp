// Reads one option at a time in a type's SetFromOptions, and calls its setter if it is given.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

struct Option {
  const char *name, *help, *manual_page;
};

// PETSc's macros need the first argument to have this name.
template <class Set>
void read_real(OptionItems PetscOptionsObject, const Option &option, PetscReal value, Set &&set)
{
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsReal(option.name, option.help, option.manual_page, value, &value, &given));
  if (given) check(set(value));
}

template <class Set>
void read_integer(OptionItems PetscOptionsObject, const Option &option, Index current, Set &&set)
{
  PetscBool given = PETSC_FALSE;
  auto value = static_cast<PetscInt>(current);
  check(PetscOptionsInt(option.name, option.help, option.manual_page, value, &value, &given));
  if (given) check(set(value));
}

template <class Set>
void read_flag(OptionItems PetscOptionsObject, const Option &option, bool current, Set &&set)
{
  PetscBool given = PETSC_FALSE, value = current ? PETSC_TRUE : PETSC_FALSE;
  check(PetscOptionsBool(option.name, option.help, option.manual_page, value, &value, &given));
  if (given) check(set(value));
}

// `names` is a list in the form of MatH2KernelTypes.
template <class Enum, class Set>
void read_choice(OptionItems PetscOptionsObject, const Option &option, const char *const *names, Enum current, Set &&set)
{
  PetscInt count = 0, index = 0;
  while (names[count + 2] != nullptr) ++count;
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsEList(option.name, option.help, option.manual_page, names, count, names[current], &index, &given));
  if (given) check(set(static_cast<Enum>(index)));
}

// Stores a getter's result.
template <class T, class Value>
void give(T *place, const Value &value)
{
  require(place != nullptr, Fault::wrong_argument, "The pointer for the result is NULL");
  *place = static_cast<T>(value);
}

} // namespace h2
