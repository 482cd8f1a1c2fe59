// VTK's file formats, as text. Not collective.
#pragma once

#include <array>
#include <cstddef>
#include <iosfwd>
#include <span>
#include <string>
#include <vector>

namespace vtk {

// A value for each point or cell. Viewers show the first of a list.
struct Field {
  std::string name;
  std::span<const double> values;
  bool is_integer = false;
};

enum class CellType { vertex = 1, line = 3, triangle = 5, quadrilateral = 9, hexahedron = 12 };

// Cells of one type.
struct Mesh {
  std::vector<std::array<double, 3>> points;
  CellType type = CellType::vertex;
  std::vector<std::size_t> corners; // cell after cell
};

// Evenly spaced nodes. The first axis runs fastest.
struct Lattice {
  std::array<std::size_t, 3> counts{1, 1, 1};
  std::array<double, 3> origin{};
  std::array<double, 3> spacing{1, 1, 1};
};

// Gives a mesh on the lattice's nodes the lines, quadrilaterals or hexahedra between them.
void connect(Mesh &mesh, const Lattice &lattice);

void write_vtu(std::ostream &file, const Mesh &mesh, std::span<const Field> on_points, std::span<const Field> on_cells);
void write_vti(std::ostream &file, const Lattice &lattice, std::span<const Field> fields);

// The format of .vtk, for one field at least. The names must be single words.
void write_legacy(std::ostream &file, const std::string &title, const Lattice &lattice, std::span<const Field> fields);

} // namespace vtk
