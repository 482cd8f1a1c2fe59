"""Writes the Fortran interface of the public headers: the module, its macros, and the C entry points that it declares.

Usage: generate.py FOLDER HEADER...
A declaration whose types it does not know stops the build.
"""
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

NUMBERS = ("PetscInt", "PetscReal", "PetscScalar", "PetscBool")
PETSC_OBJECTS = ("Mat", "Vec", "IS", "PC", "KSP", "MatNullSpace", "PetscViewer")
WRITTEN_BY_HAND = ("MatH2SetContextDestroy",)  # in glue.c
NOTICE = "Written by src/fortran/generate.py from the C headers."


@dataclass
class Parameter:
    name: str
    type: str
    is_const: bool
    stars: int
    is_array: bool


@dataclass
class Function:
    name: str
    result: str
    parameters: list[Parameter]


@dataclass
class Crossing:
    """How one argument goes from Fortran to C."""
    declaration: list[str]  # in Fortran
    formal: str             # of the C entry point
    actual: str             # in its call of the library
    length: str = ""        # the formal that Fortran appends for a string
    before: list[str] = field(default_factory=list)
    after: list[str] = field(default_factory=list)


def parse_function(name: str, result: str, text: str) -> Function:
    parameters: list[Parameter] = []
    text = re.sub(r"\w+ \(\*(\w+)\)\([^)]*\)", r"H2Procedure *\1", text)
    for item in ([] if text == "void" else text.split(",")):
        match = re.fullmatch(r"(const )?(\w+) (\**)(\w+)(\[[^\]]*\])?", item.strip())
        if not match:
            raise ValueError(f"{name}: cannot read the parameter '{item.strip()}'")
        taken = match[4].lower() in (parameter.name.lower() for parameter in parameters)  # as m and M, which Fortran cannot tell apart
        parameters.append(Parameter(match[4] + "_global" * taken, match[2], bool(match[1]), len(match[3]), bool(match[5])))
    return Function(name, result, parameters)


class Headers:
    def __init__(self, text: str) -> None:
        self.strings = re.findall(r'^#define (\w+) +("\w+")', text, re.MULTILINE)
        code = " ".join(re.sub(r"/\*.*?\*/|^ *#[^\n]*", "", text, flags=re.DOTALL | re.MULTILINE).split())
        self.enums = {name: items.strip(" ,") for items, name in re.findall(r"typedef enum \{(.*?)\} (\w+);", code)}
        self.objects = re.findall(r"typedef struct \w+ \*(\w+);", code)
        self.tables = re.findall(r"PETSCH2_EXTERN const char \*const (\w+)\[\];", code)
        typedefs = re.findall(r"typedef (\w+) (\w+)\((.*?)\);", code)
        self.callbacks = {name: parse_function(name, result, rest) for result, name, rest in typedefs}
        self.functions = [parse_function(name, "PetscErrorCode", rest)
                          for name, rest in re.findall(r"PETSCH2_EXTERN PetscErrorCode (\w+)\((.*?)\);", code)]
        if code.count("PETSCH2_EXTERN") != len(self.tables) + len(self.functions):
            raise ValueError("an exported name is neither a table of names nor a function that returns a PetscErrorCode")

    def is_object(self, parameter: Parameter) -> bool:
        return parameter.type in (*PETSC_OBJECTS, *self.objects) and not parameter.is_array


def unchecked(name: str) -> list[str]:
    """Lets an argument have any type and rank, in the words of each family of compilers."""
    return [f"!GCC$ ATTRIBUTES NO_ARG_CHECK :: {name}", f"!DEC$ ATTRIBUTES NO_ARG_CHECK :: {name}", f"!DIR$ IGNORE_TKR {name}"]


def cross_number(p: Parameter) -> Crossing:
    if p.is_array:
        return Crossing([f"{p.type}{', intent(in)' * p.is_const} :: {p.name}(*)"], f"{p.type} *{p.name}", f"OR_NULL({p.name})")
    if not p.stars:
        return Crossing([f"{p.type}, intent(in) :: {p.name}"], f"{p.type} *{p.name}", f"*{p.name}")
    null_is_an_array = ["#if PETSC_VERSION_LT(3, 22, 0)", *unchecked(p.name), "#endif"]
    return Crossing([*null_is_an_array, f"{p.type} :: {p.name}"], f"{p.type} *{p.name}", f"OR_NULL({p.name})")


def cross_object(p: Parameter, function: Function) -> Crossing:
    formal = f"{p.type} *{p.name}"
    if not p.stars:
        actual = f"h2_fortran_{'viewer' if p.type == 'PetscViewer' else 'object'}({p.name})"
        return Crossing([f"{p.type}, intent(in) :: {p.name}"], formal, actual)
    crossing = Crossing([f"{p.type} :: {p.name}"], formal, p.name)
    if function.name.endswith("Destroy"):
        crossing.before = [f"if (!h2_fortran_object({p.name})) return;"]
        crossing.after = [f"if (!*ierr) h2_fortran_mark_destroyed({p.name});"]
    return crossing


def cross_string(p: Parameter) -> Crossing:
    name, text, length = p.name, f"{p.name}_text", f"{p.name}_length"
    if p.stars == 2:
        return Crossing([f"character(*), intent(out) :: {name}"], f"char *{name}", f"&{text}", f"H2Length {length}",
                        [f"const char *{text} = NULL;"], [f"h2_fortran_write_string({text}, {name}, {length});"])
    return Crossing([f"character(*), intent(in) :: {name}"], f"char *{name}", text, f"H2Length {length}",
                    [f"char *{text} = NULL;", f"if ((*ierr = h2_fortran_read_string({name}, {length}, &{text}))) return;"],
                    [f"(void)PetscFree({text});"])


def cross_callback(p: Parameter, function: Function, headers: Headers) -> Crossing:
    """The function's first object owns the callback, and its `ctx` is the context."""
    result = headers.callbacks[p.type].result
    owner = next(other.name for other in function.parameters if headers.is_object(other))
    return Crossing([f"external :: {p.name}" if result == "PetscErrorCode" else f"{result}, external :: {p.name}"],
                    f"H2Procedure *{p.name}", f"callback ? call_{p.type} : NULL", "",
                    ["H2Callback *callback = NULL;", f"if ((*ierr = h2_fortran_new_callback({p.name}, ctx, &callback))) return;"],
                    [f'*ierr = h2_fortran_hand_over(*ierr, *{owner}, "{function.name}", callback);'])


def cross(p: Parameter, function: Function, headers: Headers) -> Crossing:
    if (p.type in NUMBERS or p.type in headers.enums) and p.stars + p.is_array <= 1:
        return cross_number(p)
    if headers.is_object(p) and p.stars <= 1:
        return cross_object(p, function)
    if p.type == "char" and p.is_const:
        return cross_string(p)
    if p.type in headers.callbacks:
        return cross_callback(p, function, headers)
    if p.type == "H2Procedure" and function.name in WRITTEN_BY_HAND:
        return Crossing([f"external :: {p.name}"], "", "")
    if (p.type, p.name) == ("void", "ctx"):
        return Crossing([*unchecked("ctx"), "type(*) :: ctx"], "void *ctx", "callback")
    if p.type == "MPI_Comm" and not p.stars:
        return Crossing([f"MPIU_Comm, intent(in) :: {p.name}"], f"MPI_Fint *{p.name}", f"MPI_Comm_f2c(*{p.name})")
    raise ValueError(f"{function.name}: there is no rule to pass '{p.name}' from Fortran")


def c_function(head: str, body: list[str]) -> str:
    return head + "\n{\n" + "".join(f"  {line}\n" for line in body) + "}\n"


def fortran_name(name: str) -> str:
    return f"FORTRAN_NAME({name.lower()}, {name.upper()})"


def entry_point(function: Function, headers: Headers) -> str:
    crossings = [cross(p, function, headers) for p in function.parameters]
    formals = [c.formal for c in crossings] + ["PetscErrorCode *ierr"] + [c.length for c in crossings if c.length]
    call = f"*ierr = {function.name}({', '.join(c.actual for c in crossings)});"
    return c_function(f"void {fortran_name(function.name)}({', '.join(formals)})",
                      ["*ierr = 0;", *(line for c in crossings for line in c.before), call, *(line for c in crossings for line in c.after)])


def trampoline(callback: Function) -> str:
    """The C function that calls a Fortran procedure: a subroutine with `ierr` last, or a function where C returns a value."""
    formals = [f"{'const ' * p.is_const}{p.type} {'*' * p.stars}{p.name}{'[]' * p.is_array}" for p in callback.parameters]
    addresses, lengths = [], []
    for p in callback.parameters:
        if p.type == "char":
            addresses.append(f'{p.name} ? {p.name} : ""')
            lengths.append(f"{p.name} ? strlen({p.name}) : 0")
        else:
            addresses.append("callback->context" if p.name == "ctx" else "&" * (not p.stars and not p.is_array) + p.name)
    is_subroutine = callback.result == "PetscErrorCode"
    addresses += ["&code"] * is_subroutine
    types = ", ".join(["const void *"] * len(addresses) + ["H2Length"] * len(lengths))
    call = f"(({'void' if is_subroutine else callback.result} (*)({types}))callback->procedure)({', '.join(addresses + lengths)});"
    body = ["PetscErrorCode code = 0;", call, "return code;"] if is_subroutine else [f"return {call}"]
    return c_function(f"static {callback.result} call_{callback.name}({', '.join(formals)})", ["const H2Callback *callback = ctx;", *body])


def table_entry_point(table: str) -> str:
    """As in PETSc, a table ends with the names of its type and of its prefix, and NULL."""
    return c_function(f"void {fortran_name(table + '_item')}(int *index, char *name, H2Length length)",
                      ["int count = 0;", f"while ({table}[count + 2]) count++;",
                       f"h2_fortran_write_string(*index >= 0 && *index < count ? {table}[*index] : NULL, name, length);"])


def entry_points(headers: Headers) -> str:
    return "\n".join([f'/* {NOTICE} */\n#include "glue.h"\n', *map(trampoline, headers.callbacks.values()),
                      *(entry_point(function, headers) for function in headers.functions if function.name not in WRITTEN_BY_HAND),
                      *map(table_entry_point, headers.tables)])


def indented(lines: list[str]) -> list[str]:
    return [line if line.startswith("#") else "  " + line for line in lines]


def interface(function: Function, headers: Headers) -> list[str]:
    names = ", &\n        ".join([p.name for p in function.parameters] + ["ierr"])
    declarations = [line for p in function.parameters for line in cross(p, function, headers).declaration]
    return [f"subroutine {function.name}({names})", *indented(["import", *declarations, "PetscErrorCode, intent(out) :: ierr"]),
            "end subroutine"]


def object_type(name: str) -> list[str]:
    return ["#if PETSC_VERSION_GE(3, 22, 0)", f"type, extends(tPetscObject) :: t{name}", "#else", f"type t{name}",
            "  PetscFortranAddr :: v PETSC_FORTRAN_TYPE_INITIALIZE", "#endif", "end type"]


def table_function(table: str) -> list[str]:
    return [f"function {table}(index) result(name)",
            *indented(["PetscEnum, intent(in) :: index", "character(:), allocatable :: name", "character(64) :: padded",
                       f"external :: {table}_item", f"call {table}_item(index, padded)", "name = trim(padded)"]), "end function"]


def module(headers: Headers) -> str:
    body = ["use petscksp", "implicit none"]
    body += [f"character(*), parameter :: {name} = {text}" for name, text in headers.strings]
    for items in headers.enums.values():
        body += ["enum, bind(C)", *(f"  enumerator :: {item.strip()}" for item in items.split(",")), "end enum"]
    body += [line for name in headers.objects for line in object_type(name)]
    body += ["interface", *indented([line for function in headers.functions for line in interface(function, headers)]), "end interface"]
    return "\n".join([f"! {NOTICE}", "#include <petsch2/finclude/petsch2.h>", "#ifndef MPIU_Comm", "#define MPIU_Comm MPI_Comm", "#endif",
                      "module petsch2", *indented(body), "contains",
                      *indented([line for table in headers.tables for line in table_function(table)]), "end module", ""])


def macros(headers: Headers) -> str:
    return "\n".join([f"! {NOTICE}", "#ifndef PETSCH2_FINCLUDE_H", "#define PETSCH2_FINCLUDE_H", "#include <petsc/finclude/petscksp.h>",
                      *(f"#define {name} PetscEnum" for name in headers.enums),
                      *(f"#define {name} type(t{name})" for name in headers.objects), "#endif", ""])


def main() -> None:
    folder, *paths = map(Path, sys.argv[1:])
    headers = Headers("".join(path.read_text() for path in paths))
    for name, write in ("petsch2.F90", module), ("entry_points.c", entry_points), ("include/petsch2/finclude/petsch2.h", macros):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(write(headers))


if __name__ == "__main__":
    main()
