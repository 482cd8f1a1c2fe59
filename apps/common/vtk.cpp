#include "vtk.hpp"

#include <bit>
#include <ostream>

#include "text_file.hpp"

namespace vtk {
namespace {

std::string spell(const std::array<double, 3> &triple)
{
  return text::format_real(triple[0]) + ' ' + text::format_real(triple[1]) + ' ' + text::format_real(triple[2]);
}

std::size_t corners_of(CellType type)
{
  switch (type) {
  case CellType::vertex: return 1;
  case CellType::line: return 2;
  case CellType::triangle: return 3;
  case CellType::quadrilateral: return 4;
  default: return 8;
  }
}

template <class Item>
void write_array(std::ostream &file, const std::string &attributes, std::size_t size, const Item &item)
{
  file << "<DataArray " << attributes << " format=\"ascii\">\n";
  for (std::size_t k = 0; k < size; ++k) file << item(k) << '\n';
  file << "</DataArray>\n";
}

void write_fields(std::ostream &file, const char *element, std::span<const Field> fields)
{
  if (fields.empty()) return;
  file << '<' << element << " Scalars=\"" << text::escape_xml(fields.front().name) << "\">\n";
  for (const Field &field : fields) {
    const std::string name = " Name=\"" + text::escape_xml(field.name) + '"';
    const std::span<const double> values = field.values;
    if (field.is_integer)
      write_array(file, R"(type="Int32")" + name, values.size(), [&](std::size_t k) { return static_cast<int>(values[k]); });
    else write_array(file, R"(type="Float64")" + name, values.size(), [&](std::size_t k) { return text::format_real(values[k]); });
  }
  file << "</" << element << ">\n";
}

void write_numbers(std::ostream &file, std::span<const double> values)
{
  for (const double value : values) file << text::format_real(value) << '\n';
}

} // namespace

void connect(Mesh &mesh, const Lattice &lattice)
{
  std::vector<std::size_t> offsets{0}; // of a cell's corners, from its first
  std::size_t stride = 1;
  for (const std::size_t count : lattice.counts) {
    for (std::size_t k = 0, known = offsets.size(); k < known && count > 1; ++k) offsets.push_back(offsets[k] + stride);
    stride *= count;
  }
  for (std::size_t k = 2; k < offsets.size(); k += 4) std::swap(offsets[k], offsets[k + 1]); // around each face
  mesh.type = std::array{CellType::vertex, CellType::line, CellType::quadrilateral, CellType::hexahedron}[std::countr_zero(offsets.size())];

  for (std::size_t node = 0; node < mesh.points.size(); ++node) {
    bool starts_a_cell = true;
    std::size_t rest = node;
    for (const std::size_t count : lattice.counts) {
      if (count > 1 && rest % count == count - 1) starts_a_cell = false;
      rest /= count;
    }
    if (starts_a_cell)
      for (const std::size_t offset : offsets) mesh.corners.push_back(node + offset);
  }
}

void write_vtu(std::ostream &file, const Mesh &mesh, std::span<const Field> on_points, std::span<const Field> on_cells)
{
  const std::size_t corners = corners_of(mesh.type);
  const std::size_t cells = mesh.corners.size() / corners;
  file << "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"0.1\">\n<UnstructuredGrid>\n";
  file << "<Piece NumberOfPoints=\"" << mesh.points.size() << "\" NumberOfCells=\"" << cells << "\">\n<Points>\n";
  write_array(file, R"(type="Float64" NumberOfComponents="3")", mesh.points.size(), [&](std::size_t p) { return spell(mesh.points[p]); });
  file << "</Points>\n<Cells>\n";
  write_array(file, R"(type="Int64" Name="connectivity")", mesh.corners.size(), [&](std::size_t k) { return mesh.corners[k]; });
  write_array(file, R"(type="Int64" Name="offsets")", cells, [&](std::size_t cell) { return corners * (cell + 1); });
  write_array(file, R"(type="UInt8" Name="types")", cells, [&](std::size_t) { return static_cast<int>(mesh.type); });
  file << "</Cells>\n";
  write_fields(file, "PointData", on_points);
  write_fields(file, "CellData", on_cells);
  file << "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n";
}

void write_vti(std::ostream &file, const Lattice &lattice, std::span<const Field> fields)
{
  std::string extent;
  for (const std::size_t count : lattice.counts) extent += (extent.empty() ? "0 " : " 0 ") + std::to_string(count - 1);
  file << "<?xml version=\"1.0\"?>\n<VTKFile type=\"ImageData\" version=\"0.1\">\n<ImageData WholeExtent=\"" << extent << "\" Origin=\""
       << spell(lattice.origin) << "\" Spacing=\"" << spell(lattice.spacing) << "\">\n<Piece Extent=\"" << extent << "\">\n";
  write_fields(file, "PointData", fields);
  file << "</Piece>\n</ImageData>\n</VTKFile>\n";
}

void write_legacy(std::ostream &file, const std::string &title, const Lattice &lattice, std::span<const Field> fields)
{
  file << "# vtk DataFile Version 3.0\n" << title << "\nASCII\nDATASET STRUCTURED_POINTS\n";
  file << "DIMENSIONS " << lattice.counts[0] << ' ' << lattice.counts[1] << ' ' << lattice.counts[2] << '\n';
  file << "ORIGIN " << spell(lattice.origin) << "\nSPACING " << spell(lattice.spacing) << '\n';
  file << "POINT_DATA " << fields.front().values.size() << "\nSCALARS " << fields.front().name << " double 1\nLOOKUP_TABLE default\n";
  write_numbers(file, fields.front().values);
  // VTK reads only the first SCALARS unless it is told otherwise, but every array of a FIELD.
  if (fields.size() > 1) file << "FIELD others " << fields.size() - 1 << '\n';
  for (const Field &field : fields.subspan(1)) {
    file << field.name << " 1 " << field.values.size() << " double\n";
    write_numbers(file, field.values);
  }
}

} // namespace vtk
