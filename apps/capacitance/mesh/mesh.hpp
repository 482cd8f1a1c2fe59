// Surface meshes from STL, OBJ, OFF, PLY and Gmsh files.
#pragma once

#include "capacitance/geometry/shapes.hpp"

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace bem {

inline constexpr std::size_t max_triangles = 20'000'000;

// How a file ends whose format has neither counts nor an end mark, so that only its surface can show a cut.
struct Ending {
  std::size_t line = 0;
  bool is_within_a_line = false;
  bool lacks_corners = false;        // that line is a face with fewer than any other
  bool starts_a_body = false;        // with a name or with vertices that no face follows
  std::ptrdiff_t spare_vertices = 0; // in no face
  std::string sign = {};             // of a cut that the text itself shows
};

// The relative permittivities on the side to which a triangle's normal points, and on the other.
struct Media {
  double front = 1, back = 1;

  bool operator==(const Media &) const = default;
  [[nodiscard]] bool is_uniform() const { return front == back; }
  [[nodiscard]] double mean() const { return (front + back) / 2; }
};

// A file of panels, as a line of a FastCap deck names it.
struct Listing {
  std::string path;
  std::size_t line = 0; // of the deck
  Media media = {};
};

// Where a deck gives a triangle.
struct Origin {
  int listing = 0;
  std::size_t line = 0;

  bool operator==(const Origin &) const = default;
};

// A physical volume of Gmsh.
struct Volume {
  std::string name;
  std::vector<Triangle> boundary; // of its tetrahedra
  bool has_other_elements = false;
};

// In place of a tag or of a conductor's number, for a surface between two dielectrics.
inline constexpr int interface_tag = -1;

// The faces of a file, cut into triangles and not yet cleaned.
struct Mesh {
  std::vector<Triangle> triangles;
  std::vector<std::int64_t> tags; // each triangle's physical tag, or 0
  std::map<std::int64_t, std::string> tag_names;
  std::optional<Ending> ending = {};
  std::vector<Listing> listings = {};          // of a deck
  std::vector<Origin> origins = {};            // likewise, one for each triangle
  std::vector<Media> media = {};               // of each triangle, if it is no deck and not in free space
  std::map<std::int64_t, Volume> volumes = {}; // by tag
  bool may_be_open = false;                    // the user vouches for the rims of a deck's interfaces
};

// The extension of `path`, in any letter case, gives the format. A fault throws text::FileError.
Mesh parse_mesh(std::string bytes, const std::string &path);
Mesh read_mesh(const std::string &path);
bool is_deck(const std::string &path);

// For a message.
std::string spell(double number, int digits = 6);
std::string spell(Point p);

} // namespace bem
