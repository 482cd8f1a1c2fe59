// The reader of each mesh format, and what they share.
//
// Assimp would read four of these formats, but it rounds coordinates to single precision and accepts cut files and wrong
// indices without a word. PETSc's Gmsh reader refuses files marked as version 2, and is made for volume meshes.
#pragma once

#include "mesh.hpp"
#include "scanner.hpp"

#include <span>

namespace bem {

Mesh parse_stl(std::string bytes, const std::string &path);
Mesh parse_obj(std::string bytes, const std::string &path);
Mesh parse_off(std::string bytes, const std::string &path);
Mesh parse_ply(std::string bytes, const std::string &path);
Mesh parse_gmsh(std::string bytes, const std::string &path);
Mesh parse_fastcap_list(std::string bytes, const std::string &path); // reads the files that it names, beside `path`
Mesh parse_fastcap_panels(std::string bytes, const std::string &path);

// Reads only the header, and refuses a binary file that announces more than max_triangles.
void refuse_huge_stl(const std::string &path);
void refuse_too_many_faces(std::int64_t announced, const Scanner &scanner);

// As text::decode, with plain blanks for the no-break spaces that web pages and word processors leave.
std::string decode_text(std::string bytes, const std::string &path);

// Cuts a polygon into triangles and adds them. `scanner` reports a fault.
void add_face(Mesh &mesh, std::span<const Point> corners, const Scanner &scanner, std::int64_t tag = 0);

// The same, and notes the line as their origin.
void add_panel(Mesh &mesh, std::span<const Point> corners, const Scanner &scanner, std::int64_t tag);

// The vertex with this index, in a file that counts from `first`.
Point vertex_at(std::span<const Point> vertices, std::int64_t index, int first, const Scanner &scanner);

} // namespace bem
