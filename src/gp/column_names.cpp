#include "gp/column_names.hpp"

#include "core/error.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <span>

namespace h2::gp {

namespace {

constexpr std::array longitude_words{"lon",   "lons",   "long",   "longs",   "lng",   "xlon",   "xlong",      "glon",
                                     "londd", "longdd", "londeg", "longdeg", "länge", "laenge", "längengrad", "laengengrad"};
constexpr std::array latitude_words{"lat", "lats", "xlat", "ylat", "glat", "latdd", "latdeg", "breite", "breitengrad"};

// In lower case. A word ends at anything but a letter, and before a capital that follows a small letter.
std::vector<std::string> words_of(const std::string &name)
{
  std::vector<std::string> words(1);
  unsigned char last = 0;
  for (const unsigned char c : name) {
    const bool is_letter = std::isalpha(c) != 0 || c > 127;
    if (!is_letter || (std::isupper(c) != 0 && std::islower(last) != 0)) words.emplace_back();
    if (is_letter) words.back() += static_cast<char>(std::tolower(c));
    last = c;
  }
  return words;
}

std::vector<Index> columns_called(const std::vector<std::string> &names, const char *stem, std::span<const char *const> short_forms)
{
  const auto says_so = [&](const std::string &word) {
    return word.find(stem) != std::string::npos || std::ranges::count(short_forms, word) > 0;
  };
  std::vector<Index> columns;
  for (Index k = 0; k < length(names); ++k)
    if (std::ranges::any_of(words_of(names[k]), says_so)) columns.push_back(k);
  return columns;
}

} // namespace

std::pair<Index, Index> find_longitude_and_latitude(const std::string &names)
{
  std::vector<std::string> list;
  std::istringstream in(names);
  for (std::string name; std::getline(in, name, ',');) list.push_back(name);
  std::vector<Index> longitudes = columns_called(list, "longitud", longitude_words);
  std::vector<Index> latitudes = columns_called(list, "latitud", latitude_words);

  // A name among the first two outranks those further on, and implies its partner.
  for (std::vector<Index> *columns : {&longitudes, &latitudes})
    if (!columns->empty() && columns->front() < 2) std::erase_if(*columns, [](Index k) { return k >= 2; });
  if (longitudes.empty() && latitudes.empty()) return {0, 1};
  if (longitudes.empty() && latitudes[0] < 2) longitudes = {1 - latitudes[0]};
  if (latitudes.empty() && longitudes[0] < 2) latitudes = {1 - longitudes[0]};
  require(longitudes.size() == 1 && latitudes.size() == 1 && longitudes != latitudes, Fault::wrong_argument, "The columns ", names,
          " do not name one longitude and one latitude. Rename them");
  return {longitudes[0], latitudes[0]};
}

} // namespace h2::gp
