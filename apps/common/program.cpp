#include "program.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <iostream>

#include "command_line.hpp"
#include "text_file.hpp"

namespace driver {
namespace {

constexpr std::size_t meaning_column = 30;
constexpr std::size_t line_width = 100;

constexpr std::array general_flags{
    Flag{"General"},
    Flag{"-h2_threads", "N", "The threads of each process (OMP_NUM_THREADS; else all cores, or 1 under mpiexec)"},
    Flag{"-help", "", "Also list the options of PETSc and the solver, such as -ksp_monitor and -mat_h2_tolerance, as a run meets them"},
    Flag{"--help, --version", "", "Print this page, or the version"},
};

bool is_heading(const Flag &flag)
{
  return flag.name[0] != '-';
}

void print_flag(const Flag &flag)
{
  if (is_heading(flag)) {
    std::cout << '\n' << flag.name << ":\n";
    return;
  }
  std::string line = std::string("  ") + flag.name + ' ' + flag.value;
  line.resize(std::max(line.size() + 1, meaning_column - 1), ' ');
  for (const std::string_view word : text::split_words(flag.meaning)) {
    if (line.size() + word.size() >= line_width) std::cout << std::exchange(line, std::string(meaning_column - 1, ' ')) << '\n';
    line.append(" ").append(word);
  }
  std::cout << line << '\n';
}

void print_help(const Program &program)
{
  std::cout << program.about;
  std::ranges::for_each(program.flags, print_flag);
  std::ranges::for_each(general_flags, print_flag);
  std::cout << "\nFor several processes, run mpiexec -n N " << program.name << " ...\nThe manual is " << program.manual
            << ", in docs/ of the source or share/petsch2/docs of the installation.\n";
}

void print_version(const Program &program)
{
  std::cout << program.name << " (petsch2) " << PETSCH2_VERSION << "\nPETSc " << PETSC_VERSION_MAJOR << '.' << PETSC_VERSION_MINOR << '.'
            << PETSC_VERSION_SUBMINOR << '\n';
}

PetscErrorCode read_words(const Program &program, std::map<std::string, std::string> &words)
{
  std::vector<char> word(1U << 16U);

  PetscFunctionBeginUser;
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, program.name, nullptr);
  for (const Flag &flag : program.flags) {
    if (is_heading(flag)) continue;
    PetscBool given = PETSC_FALSE;
    word[0] = '\0';
    PetscCall(PetscOptionsString(flag.name, flag.meaning, nullptr, flag.value, word.data(), word.size(), &given));
    if (given) words[flag.name] = word.data();
  }
  PetscOptionsEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool is_whole_number(double value)
{
  return value >= 0 && value <= 1e9 && value == std::floor(value);
}

} // namespace

const Kind any_number{"a number", [](double) { return true; }};
const Kind positive{"a positive number", [](double value) { return value > 0; }};
const Kind not_negative{"a number that is not negative", [](double value) { return value >= 0; }};
const Kind whole{"a whole number up to 1e9", is_whole_number};
const Kind counting{"a positive whole number", [](double value) { return value >= 1 && is_whole_number(value); }};

Arguments::Arguments(const Program &program)
{
  check(read_words(program, words_));
}

bool Arguments::is_on(const std::string &flag) const
{
  return is_bare(flag) || choice(flag, {"false", "true", "no", "yes", "off", "on", "0", "1"}, 0) % 2 == 1;
}

std::string Arguments::word(const std::string &flag) const
{
  require(!is_bare(flag), flag + " needs a value");
  return has(flag) ? words_.at(flag) : "";
}

std::vector<std::string> Arguments::list(const std::string &flag, const std::function<bool(const std::string &)> &is_whole) const
{
  if (!has(flag)) return {};
  std::vector<std::string> items(1);
  for (const char c : word(flag)) {
    if (c == ',' && (!is_whole || is_whole(items.back()))) items.emplace_back();
    else items.back() += c;
  }
  for (std::string &item : items) item = std::string(text::trim(item));
  require(std::ranges::find(items, "") == items.end(), flag + " has an empty item");
  return items;
}

std::vector<double> Arguments::numbers(const std::string &flag, const Kind &kind) const
{
  std::vector<double> values;
  for (const std::string &item : list(flag)) {
    const std::optional<double> value = text::parse_real(item);
    require(value && kind.holds(*value), flag + " needs " + kind.wording + ", not " + text::excerpt(item));
    values.push_back(value.value_or(0));
  }
  return values;
}

std::optional<double> Arguments::number(const std::string &flag, const Kind &kind) const
{
  if (!has(flag)) return std::nullopt;
  require(list(flag).size() == 1, flag + " needs one number, with a point as its decimal mark");
  return numbers(flag, kind).front();
}

table::Format Arguments::table_format() const
{
  return {choice("-decimal", {"detect", "point", "comma"}, table::DecimalMark::detect), number("-missing", any_number), word("-encoding")};
}

std::size_t Arguments::index_among(const std::string &flag, const std::vector<std::string> &names) const
{
  const auto found = std::ranges::find(names, text::lower_case(word(flag)));
  std::string all;
  for (const std::string &name : names) all += (all.empty() ? "" : ", ") + name;
  require(found != names.end(), flag + " needs one of " + all + ", not " + text::excerpt(word(flag)));
  return found - names.begin();
}

int run(int argc, char **argv, const Program &program, void (*body)(const Arguments &))
{
  for (const std::string_view argument : std::span(argv, argc)) {
    if (argument == "--help") print_help(program);
    else if (argument == "--version") print_version(program);
    else continue;
    return std::cout.flush() ? 0 : exit_refused;
  }
  return run(argc, argv, program.about, [&]() -> PetscErrorCode {
    const Arguments arguments(program);
    PetscBool help = PETSC_FALSE;
    check(PetscOptionsHasHelp(nullptr, &help));
    if (help && arguments.empty()) return PETSC_SUCCESS;
    check(UnreadOptions::name_before_work());
    body(arguments);
    return exit_code() == 0 ? UnreadOptions::name_after_work() : PETSC_SUCCESS;
  });
}

} // namespace driver
