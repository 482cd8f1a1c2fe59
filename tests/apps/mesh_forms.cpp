// The rarer forms of PLY, OFF and OBJ. Each file holds the same triangle.
#include "capacitance/mesh/mesh.hpp"
#include "common/text_file.hpp"

#include <gtest/gtest.h>

#include <bit>

namespace {

const std::string vertex_lines = "1 2 3\n4 5 6.5\n7 9 8\n";
const std::string vertex_element = "element vertex 3\nproperty double x\nproperty double y\nproperty double z\n";

void expect_the_triangle(const std::string &bytes, const std::string &name)
{
  SCOPED_TRACE(bytes);
  const bem::Mesh mesh = bem::parse_mesh(bytes, name);
  ASSERT_EQ(mesh.triangles.size(), 1U);
  const std::array<bem::Point, 3> corners{{{1, 2, 3}, {4, 5, 6.5}, {7, 9, 8}}};
  for (int k = 0; k < 3; ++k) EXPECT_TRUE(mesh.triangles[0][k] == corners[k]) << "corner " << k;
}

void expect_refusal(const std::string &bytes, const std::string &name, const std::string &message)
{
  try {
    bem::parse_mesh(bytes, name);
    ADD_FAILURE() << "accepted: " << bytes;
  } catch (const text::FileError &error) {
    EXPECT_EQ(error.what(), message);
  }
}

template <class Number>
std::string big_endian(std::initializer_list<Number> numbers)
{
  std::string bytes;
  for (const Number number : numbers)
    for (int shift = 56; shift >= 0; shift -= 8) bytes += static_cast<char>(std::bit_cast<std::uint64_t>(number) >> shift);
  return bytes;
}

TEST(MeshForms, ply_may_have_long_integers_and_its_faces_first)
{
  const std::string face_element = "element face 1\nproperty list uint64 int64 vertex_indices\nproperty int64 tag\n";
  const std::string text = "ply\nformat ascii 1.0\n" + face_element + vertex_element + "end_header\n";
  expect_the_triangle(text + "3 0 1 2 -1\n" + vertex_lines, "a.ply");
  expect_refusal(text + "3 0 1 3 -1\n" + vertex_lines, "a.ply",
                 "a.ply, line 11: a face uses vertex 3, but 3 vertices come before it, counted from 0");

  const std::string binary = "ply\nformat binary_big_endian 1.0\n";
  const std::string face = big_endian<std::int64_t>({3, 0, 1, 2, -1});
  const std::string vertices = big_endian<double>({1, 2, 3, 4, 5, 6.5, 7, 9, 8});
  expect_the_triangle(binary + vertex_element + face_element + "end_header\n" + vertices + face, "a.ply");
  expect_the_triangle(binary + face_element + vertex_element + "end_header\n" + face + vertices, "a.ply");
}

TEST(MeshForms, off_may_give_its_dimension)
{
  const std::string body = vertex_lines + "3 0 1 2\n";
  for (const char *header : {"nOFF\n3\n3 1 0\n", "nOFF 3 # in space\n3 1 0\n", "nOFF\n3 3 1 0\n", "CNnOFF\n3\n3 1\n", "NOFF\n3 1 0 # n\n"})
    expect_the_triangle(header + body, "a.off");
  expect_refusal("nOFF\n4\n3 1 0\n" + body, "a.off", "a.off, line 2: the dimension is 4, and must be 3");
}

TEST(MeshForms, off_may_break_its_lines_anywhere)
{
  for (const char *bytes : {"OFF\n3 1 0\n1 2 3 4 5 6.5 7 9 8\n3 0 1 2 255 0 0\n", "OFF 3 1 0 1 2 3 4 5 6.5 7 9 8 3 0 1 2",
                            "OFF\n3 1\n1 2\n3 4 5\n6.5 7 9 8\n3 0\n1 2\n", "OFF\n3 1 0\n1 2 3\n4 5 6.5\n7 9 8\n3\n0 1 2\n"})
    expect_the_triangle(bytes, "a.off");
  EXPECT_THROW(bem::parse_mesh("OFF\n3 1 0\n1 2 3 4 5 6.5 7 9 8 1\n3 0 1 2\n", "a.off"), text::FileError);
}

TEST(MeshForms, stl_that_announces_too_many_triangles_is_refused_by_its_header)
{
  expect_refusal(std::string(80, ' ') + "\x01\x2d\x31\x01" + std::string(50, '\0'), "a.stl",
                 "a.stl, byte 84: 20000001 faces are announced, and the limit is 20000000 triangles");
}

TEST(MeshForms, a_backslash_continues_any_statement_of_obj)
{
  const std::string rest = "v 4 5 6.5\nv 7 9 8\nf 1\\\n2 \\\n3\n";
  for (const char *start :
       {"v 1 2 \\\n3\n", "v \\\r\n1\\\r\n2\\ \r\n3\r\n", "v 1 2 3\\\n1\nvn 0 0\\\n1\n", "# C:\\a\\\nmtllib C:\\a\\\nv 1 2 3\n"})
    expect_the_triangle(start + rest, "a.obj");
  expect_refusal("v 1 2 \\\n", "a.obj", "a.obj, line 1: the file ends before the rest of a statement, so it seems to be cut short");
}

} // namespace
