// The parts of h2-capacitance that need no solver: mesh readers, and cleaning.
#include "capacitance/geometry/proximity.hpp"
#include "capacitance/mesh/contact.hpp"
#include "capacitance/mesh/elements.hpp"
#include "capacitance/mesh/parts.hpp"
#include "capacitance/mesh/polygon.hpp"
#include "capacitance/torus.hpp"
#include "common/text_file.hpp"

#include <gtest/gtest.h>

#include <filesystem>
#include <numbers>
#include <random>

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t *data, std::size_t size);

namespace {

using bem::Panel;
using bem::Point;
using bem::Triangle;
using Triangles = std::vector<Triangle>;

double area(const Triangles &triangles)
{
  double sum = 0;
  for (const Triangle &t : triangles) sum += t.area();
  return sum;
}

Triangles refined(const Triangles &triangles, int times, double max_edge = HUGE_VAL)
{
  std::vector<bem::Element> elements = bem::make_elements({triangles, std::vector<int>(triangles.size()), {"all"}});
  refine(elements, times, max_edge);
  Triangles pieces;
  for (const bem::Element &e : elements) pieces.push_back(e.panel.triangles().at(0));
  return pieces;
}

Triangles rectangle(double a, double b, double height, bool other_diagonal = false)
{
  const Point p{0, 0, height}, q{a, 0, height}, r{a, b, height}, s{0, b, height};
  return other_diagonal ? Triangles{{{p, q, s}}, {{q, r, s}}} : Triangles{{{p, q, r}}, {{p, r, s}}};
}

TEST(Torus, DiagonalsMatchClosedForms)
{
  const Triangle equilateral{{Point{0, 0, 0}, Point{1, 0, 0}, Point{0.5, std::sqrt(0.75), 0}}};
  EXPECT_NEAR(bem::centroid_rule_diagonal(equilateral, bem::Diagonal::exact), 4 * std::log(2 + std::sqrt(3)), 1e-13);
  EXPECT_NEAR(bem::centroid_rule_diagonal(equilateral, bem::Diagonal::paper), std::sqrt(3), 1e-14);
  EXPECT_NEAR(bem::centre_potential({{0, 0, 0}, {1, 0, 0}, {1, 1, 0}, {0, 1, 0}}), 4 * std::asinh(1), 1e-13);
}

const std::string seeds = PETSCH2_SOURCE_DIR "/tests/fuzz/mesh_seeds/";

std::string seed(const std::string &name)
{
  return text::read_file(seeds + name);
}

// Each is the unit cube.
const std::array text_seeds{"text.stl", "cube.obj", "cube.off", "text.ply", "v2_text.msh", "v4_text.msh"};
const std::array binary_seeds{"binary.stl", "little_endian.ply", "big_endian.ply", "v2_binary.msh", "v4_binary.msh"};

struct Cleaned {
  bem::Findings findings;
  bem::Surface surface;

  Cleaned(const std::string &bytes, const std::string &name, bem::Grouping grouping = bem::Grouping::parts)
      : surface(make_surface(bem::parse_mesh(bytes, name), grouping, name, findings))
  {
  }
};

std::string fault(const std::string &bytes, const std::string &name, bem::Grouping grouping = bem::Grouping::parts)
{
  try {
    const Cleaned cleaned(bytes, name, grouping);
  } catch (const text::FileError &error) {
    return error.what();
  }
  return "none";
}

void expect_unit_cube(const std::string &bytes, const std::string &name)
{
  SCOPED_TRACE(name + ": " + text::excerpt(bytes));
  ASSERT_EQ(fault(bytes, name), "none");
  const Cleaned cube(bytes, name);
  EXPECT_NEAR(area(cube.surface.triangles), 6, 1e-12);
  EXPECT_EQ(cube.findings.open_edges + cube.findings.repeated + cube.findings.without_area, 0);
  for (const Triangle &t : cube.surface.triangles) {
    const Point p = t.centroid() - Point{0.5, 0.5, 0.5};
    EXPECT_NEAR(std::max({std::abs(p.x), std::abs(p.y), std::abs(p.z)}), 0.5, 1e-12);
  }
}

std::string replaced(std::string text, std::string_view from, std::string_view to)
{
  for (std::size_t at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size())) text.replace(at, from.size(), to);
  return text;
}

TEST(Readers, EveryFormatGivesTheCube)
{
  for (const char *name : text_seeds) expect_unit_cube(seed(name), name);
  for (const char *name : binary_seeds) expect_unit_cube(seed(name), name);
  expect_unit_cube(seed("binary.stl") + std::string(100, '\0'), "padded.STL");
  expect_unit_cube(replaced(seed("cube.off"), "OFF\n# a unit cube\n", "OFF"), "touching.Off");
  expect_unit_cube(replaced(seed("cube.off"), "OFF\n", ""), "no_keyword.off");
}

TEST(Readers, TextAsPeopleSaveItGivesTheCube)
{
  for (const std::string name : text_seeds) {
    const std::string clean = seed(name);
    std::string upper = clean, utf16 = "\xff\xfe";
    for (char &c : upper) c = static_cast<char>(std::toupper(c));
    for (const char c : clean) utf16 += {c, '\0'};
    for (const std::string &saved : {"\xef\xbb\xbf" + clean, utf16, upper, replaced(clean, "\n", "\r\n"), replaced(clean, "\n", "\r"),
                                     replaced(clean, " ", "\t"), replaced(clean, " ", "\xc2\xa0"), replaced(clean, "\n", " \n\n  "),
                                     "Bracket, revision 2\n# in mm\n" + clean, clean.substr(0, clean.size() - 1)})
      expect_unit_cube(saved, name);
    if (!name.ends_with(".msh")) expect_unit_cube(replaced(clean, ".", ","), name);
  }
}

TEST(Readers, MapCoordinatesKeepTheirDigits)
{
  const Cleaned map("v 4000000.1 0 0\nv 4000000.2 0 0\nv 4000000.1 1 0\nf 1 2 3\n", "map.obj");
  EXPECT_NEAR(area(map.surface.triangles), 0.05, 1e-9);
}

// OBJ has neither counts nor an end, so a cut can leave what may well be meant, such as an open box.
TEST(Readers, ACutFileIsRefusedOrStillWhole)
{
  for (const auto &file : std::filesystem::directory_iterator(seeds)) {
    const std::string name = file.path().filename(), whole = seed(name);
    for (std::size_t size = 0; size < whole.size(); size += 1 + whole.size() / 300) {
      const std::string cut = whole.substr(0, size);
      EXPECT_EQ(LLVMFuzzerTestOneInput(reinterpret_cast<const std::uint8_t *>(cut.data()), cut.size()), 0);
      if (fault(cut, name) != "none") EXPECT_TRUE(fault(cut, name).starts_with(name));
      else if (!name.ends_with(".obj")) expect_unit_cube(cut, name);
    }
  }
}

TEST(Readers, AFaultNamesTheFileThePlaceAndTheCause)
{
  struct Case {
    const char *seed, *from, *to, *message;
  };
  for (const auto &[name, from, to, message] : std::initializer_list<Case>{
           {"cube.off", "8 6 12", "8000000000 6 12", "cube.off, line 3: 8000000000 vertices are announced"},
           {"cube.off", "8 6 12", "8 5 12", "line 17: more follows the 5 faces"},
           {"cube.off", "4 1 3 7 5", "4 1 3 8 5", "line 17: a face uses vertex 8, but 8 vertices come before it, counted from 0"},
           {"cube.off", "4 1 3 7 5", "4 1 7 3 5", "line 17: the outline of this face crosses itself"},
           {"cube.off", "1.0 1.0 1.0", "1.0 1,000 1.0", "line 11: \"1,000\" is ambiguous"},
           {"cube.off", "1.0 1.0 1.0", "1.0 nan 1.0", "line 11: expected a coordinate"},
           {"cube.off", "1.0 1.0 1.0", "1.0 1e200 1.0", "line 11: a coordinate is not a number between"},
           {"cube.obj", "v 1.0 1.0 1.0", "v1.0 1.0 1.0", "line 10: \"v1.0\" is not a statement"},
           {"cube.obj", "f 1 3 4 2", "f 0 3 4 2", "line 16: a face uses vertex 0"},
           {"cube.obj", "f 1 3 4 2", "f 1 3", "line 16: a face has 2 corners"},
           {"text.stl", "endsolid cube\n", "", "line 85: the file ends before \"endsolid\""},
           {"text.ply", "face 6", "face 999999999999", "999999999999 faces are announced"},
           {"text.ply", "property uchar red\n", "", "line 12: expected the end of the line"},
           {"big_endian.ply", "vertex 8", "vertex 80", "big_endian.ply, byte 227: 80 elements \"vertex\" are announced"},
           {"binary.stl", "\x0c", "\x0d", "byte 84: 13 triangles are announced"},
           {"binary.stl", "\x0c", "\x0b", "50 bytes follow the 11 triangles"},
           {"cube.off", "8 6 12", "8 20000001 12", "line 3: 20000001 faces are announced, and the limit is 20000000"},
           {"v4_text.msh", "4.1 0 8", "4 0 8", "line 2: version \"4\" is not read"},
           {"v2_text.msh", "\n8 1 1 0\n", "\n9 1 1 0\n", "uses node 8, which is not among the nodes"},
       }) {
    const std::string found = fault(replaced(seed(name), from, to), name);
    EXPECT_NE(found.find(message), std::string::npos) << found << "\nlacks " << message;
  }
  EXPECT_EQ(fault("", "a.stl"), "a.stl: the file is empty");
  EXPECT_EQ(fault("v 0 0 0\nf 1 1 1\n", "a.obj"), "a.obj: no triangle has an area");
  EXPECT_TRUE(fault("x", "a.step").starts_with("a.step: the name must end in"));
}

TEST(Polygons, ConcaveOnesAreCoveredOnceFromAnyCorner)
{
  const std::vector<Point> comb{{0, 0}, {2, 0}, {5, 0}, {5, 3}, {4, 3}, {4, 1}, {3, 1}, {3, 3}, {2, 3}, {2, 1}, {1, 1}, {1, 3}, {0, 3}};
  const std::vector<Point> keyhole{{0, 0}, {4, 0}, {4, 4}, {0, 4}, {0, 0}, {1, 1}, {1, 3}, {3, 3}, {3, 1}, {1, 1}};
  for (auto [ring, flat_area] : {std::pair(comb, 11), std::pair(keyhole, 12)}) {
    for (Point &p : ring) p = {0.6 * p.x, p.y, 0.8 * p.x};
    for (std::size_t turn = 0; turn < 2 * ring.size(); ++turn) {
      if (turn == ring.size()) std::ranges::reverse(ring);
      std::rotate(ring.begin(), ring.begin() + 1, ring.end());
      Triangles triangles;
      EXPECT_TRUE(bem::triangulate(ring, triangles));
      EXPECT_NEAR(area(triangles), flat_area, 1e-12);
    }
  }
}

TEST(Surface, PhysicalTagsMakeTheConductors)
{
  for (const char *name : {"v2_text.msh", "v2_binary.msh", "v4_text.msh", "v4_binary.msh"}) {
    EXPECT_NE(fault(seed(name), name, bem::Grouping::tags).find(R"("box" and physical tag 7 "lid <&> top" touch near)"), std::string::npos);
    EXPECT_EQ(Cleaned(seed(name), name).surface.conductor_names.size(), 1);

    bem::Mesh mesh = bem::parse_mesh(seed(name), name);
    for (Triangle &t : mesh.triangles)
      if (t.centroid().z > 0.999)
        for (Point &p : t.corners) p.z += 1e-5;
    bem::Findings findings;
    const bem::Surface lifted = make_surface(mesh, bem::Grouping::tags, name, findings);
    EXPECT_EQ(lifted.conductor_names, (std::vector<std::string>{"physical tag 3 \"box\"", "physical tag 7 \"lid <&> top\""}));
    for (std::size_t t = 0; t < lifted.triangles.size(); ++t)
      EXPECT_EQ(lifted.conductor_of[t], lifted.triangles[t].centroid().z > 0.999 ? 1 : 0);
  }
  const std::string twice = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
                            "$Elements\n2\n1 2 2 4 1 1 2 3\n2 2 2 5 1 1 2 3\n$EndElements\n";
  EXPECT_NE(fault(twice, "a.msh", bem::Grouping::tags).find("both physical tag 4 and physical tag 5"), std::string::npos);
}

TEST(Surface, CleaningCountsWhatItSkipsAndKeepsThinGaps)
{
  const std::string obj = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 2 0 0\nv 1.0000001 0 0\nv 2 0 0.001\nv 1 0 0.001\nv 2 1 0.001\nv 2 1 0\n"
                          "f 1 2 3 4\nf 2 1 4 3\nf 1 2 5\nf 1 1 2 2\nf 6 5 10\nf 8 7 9\n";
  const Cleaned cleaned(obj, "a.obj");
  EXPECT_EQ(cleaned.findings.repeated, 2);
  EXPECT_EQ(cleaned.findings.without_area, 2);
  EXPECT_EQ(cleaned.findings.moved_corners, 1);
  EXPECT_EQ(cleaned.findings.open_edges, 10);
  EXPECT_EQ(cleaned.surface.conductor_of, (std::vector{0, 0, 0, 1}));
  EXPECT_EQ(Cleaned(obj, "a.obj", bem::Grouping::one).surface.conductor_of, (std::vector{0, 0, 0, 0}));
}

// Its normals point outward.
Triangles box(double side, Point centre = {})
{
  Triangles triangles = bem::parse_mesh(seed("cube.off"), "cube.off").triangles;
  for (Triangle &t : triangles) {
    for (Point &p : t.corners) p = side * (p - Point{0.5, 0.5, 0.5});
    if (dot(t.vector_area(), t.centroid()) < 0) std::ranges::reverse(t.corners);
    for (Point &p : t.corners) p = p + centre;
  }
  return triangles;
}

bem::Mesh mesh_of(const std::vector<Triangles> &bodies)
{
  bem::Mesh mesh;
  for (const Triangles &body : bodies) std::ranges::copy(body, std::back_inserter(mesh.triangles));
  mesh.tags.resize(mesh.triangles.size());
  return mesh;
}

constexpr int refused = 0;

int conductors_or_refusal(const bem::Mesh &mesh, bem::Grouping grouping = bem::Grouping::tags)
{
  try {
    bem::Findings findings;
    return static_cast<int>(make_surface(mesh, grouping, "a", findings).conductor_names.size());
  } catch (const text::FileError &error) {
    EXPECT_NE(std::string(error.what()).find("-conductors"), std::string::npos) << error.what();
    return refused;
  }
}

TEST(Surface, BodiesThatTouchAreOneConductor)
{
  const Triangles cube = box(1, {0.5, 0.5, 0.5});
  struct Case {
    Point offset; // of a second cube, of half the size
    std::size_t conductors, covered;
  };
  for (const auto &[offset, conductors, covered] :
       {Case{{0.2, 0.3, 1.001}, 2, 0}, Case{{0.2, 0.3, 1}, 1, 8}, Case{{0.7, 0.8, 0.9}, 1, 0}, Case{{0.2, 0.2, 0.2}, 2, 0}}) {
    bem::Mesh mesh{cube, std::vector<std::int64_t>(60), {}};
    for (const Triangle &t : refined(cube, 1)) mesh.triangles.push_back({{offset + 0.5 * t[0], offset + 0.5 * t[1], offset + 0.5 * t[2]}});
    bem::Findings findings;
    EXPECT_EQ(make_surface(mesh, bem::Grouping::tags, "a", findings).conductor_names.size(), conductors);
    EXPECT_EQ(findings.repeated, covered);

    std::fill_n(mesh.tags.begin(), 12, 1);
    EXPECT_EQ(conductors_or_refusal(mesh), conductors == 1 ? refused : 2);
  }
}

TEST(Surface, AThinGapIsKeptOrRefusedButNeverClosed)
{
  for (const double gap : {1e-3, 1e-5, 1e-6, 1e-8}) {
    const int expected = gap > 5e-6 ? 2 : refused;
    const bem::Mesh plates = mesh_of({refined(rectangle(1, 1, 0), 2), refined(rectangle(1, 1, gap, true), 1)});
    const bem::Mesh cubes = mesh_of({box(1), box(0.3, {0.1, 0.1, 0.65 + gap})});
    EXPECT_EQ(conductors_or_refusal(plates), expected) << gap;
    EXPECT_EQ(conductors_or_refusal(cubes), expected) << gap;
    EXPECT_EQ(conductors_or_refusal(cubes, bem::Grouping::parts), expected == 2 ? 2 : 1) << gap;
  }
}

TEST(Surface, NormalsTellCavitiesFromShells)
{
  const auto flipped = [](Triangles triangles, std::size_t count = 12) {
    for (std::size_t t = 0; t < count; ++t) std::ranges::reverse(triangles[t].corners);
    return triangles;
  };
  EXPECT_EQ(conductors_or_refusal(mesh_of({flipped(box(1)), box(2)})), 1);
  EXPECT_EQ(conductors_or_refusal(mesh_of({box(9), flipped(box(1, {2, 0, 0})), flipped(box(1, {-2, 0, 0}))})), 1);
  EXPECT_EQ(conductors_or_refusal(mesh_of({box(3), flipped(box(2)), box(1)})), 2);
  EXPECT_EQ(conductors_or_refusal(mesh_of({box(4), flipped(box(3)), box(2), flipped(box(1))})), 2);
  EXPECT_EQ(conductors_or_refusal(mesh_of({box(3), box(2), box(1)})), 3);
  EXPECT_EQ(conductors_or_refusal(mesh_of({flipped(box(2)), flipped(box(1))})), 2);
  EXPECT_EQ(conductors_or_refusal(mesh_of({bem::wavy_torus(200), flipped(box(1))})), 2); // in the ring's hole, and not in the ring
  for (const bem::Mesh &doubtful : {mesh_of({box(2), flipped(box(1), 5)}), mesh_of({flipped(box(2)), box(1)})}) {
    EXPECT_EQ(conductors_or_refusal(doubtful), refused);
    EXPECT_EQ(conductors_or_refusal(doubtful, bem::Grouping::parts), 2);
    EXPECT_EQ(conductors_or_refusal(doubtful, bem::Grouping::solids), 1);
  }
}

TEST(Surface, ACutObjFileOfClosedBodiesIsRefused)
{
  std::string vertices;
  std::string faces;
  std::string by_body;
  std::map<Point, std::size_t> number;
  for (const double x : {0, 2, 4}) {
    const std::size_t vertices_before = vertices.size();
    const std::size_t faces_before = faces.size();
    for (const Triangle &t : box(1, {x, 0, 0})) {
      faces += "f";
      for (const Point p : t.corners) {
        if (number.try_emplace(p, number.size() + 1).second)
          vertices += "v " + text::format_real(p.x) + " " + text::format_real(p.y) + " " + text::format_real(p.z) + "\n";
        faces.append(" ").append(std::to_string(number[p]));
      }
      faces += "\n";
    }
    by_body += "o body\n" + vertices.substr(vertices_before) + faces.substr(faces_before);
  }
  for (const std::string &whole : {vertices + faces, by_body}) {
    EXPECT_EQ(fault(whole, "a.obj"), "none");
    for (std::size_t size = whole.size() * 7 / 10; size + 1 < whole.size(); ++size) {
      const std::string cut = whole.substr(0, size);
      if (fault(cut, "a.obj") != "none") continue;
      const Cleaned read(cut, "a.obj"); // only two opposite faces, which are as good as two plates, may pass
      EXPECT_TRUE(read.surface.conductor_names.size() == 4 && area(read.surface.triangles) == 14) << cut;
    }
  }
  EXPECT_EQ(fault(by_body + "v 0 0 3\nv 1 0 3\nv 0 1 3\nf -1 -2 -3\n", "a.obj"), "none"); // a plate
}

TEST(Surface, ACutObjFileOfAPlateIsRefusedWhereItsTextShowsIt)
{
  std::string vertices;
  std::string faces;
  for (int k = 0; k < 14; ++k) vertices += "v " + std::to_string(k / 2) + " " + std::to_string(k % 2) + " 0\n";
  for (int k = 1; k < 11; k += 2)
    faces += "f " + std::to_string(k) + " " + std::to_string(k + 2) + " " + std::to_string(k + 3) + " " + std::to_string(k + 1) + "\n";
  const std::string start = vertices + faces, whole = start + "f 11 13 14 12";
  for (const std::string &text : {whole, whole + "\ng\n", "#\n# Faces: 6\n" + whole, start + "f 11 13 14\n"})
    EXPECT_EQ(fault(text, "a.obj"), "none");
  for (const std::string &text : {start + "f 11 13 14", start + "f 11 13 14 1", start + "f 11/1 13/1 14/1 12", whole + "\nusemtl steel\n",
                                  whole + "\ng lid\n", "#\n# Faces: 7\n" + whole})
    EXPECT_NE(fault(text, "a.obj").find("cut short"), std::string::npos) << text;
}

TEST(Surface, SliversAreCutIntoFewTriangles)
{
  Triangles rod = box(1);
  for (Triangle &t : rod)
    for (Point &p : t.corners) p = {60 * p.x + 0.8 * p.y, 80 * p.x - 0.6 * p.y, p.z};
  const Triangles blunt{{{Point{0, 0, 0}, Point{100, 0, 0}, Point{40, 1, 0}}}};
  for (const auto &[coarse, most] : {std::pair(rod, 2000U), std::pair(blunt, 400U)}) {
    const Triangles fine = refined(coarse, 0, 1);
    EXPECT_LT(fine.size(), most);
    EXPECT_NEAR(area(fine), area(coarse), 1e-9);
    for (const Triangle &t : fine) EXPECT_LE(std::ranges::max(t.edge_lengths()), 1);
  }
}

TEST(Surface, RefinementKeepsTheSurfaceClosed)
{
  const Triangles coarse = bem::wavy_torus(100), fine = refined(coarse, 1, 0.4);
  EXPECT_EQ(refined(coarse, 2).size(), 16 * coarse.size());
  EXPECT_NEAR(area(fine), area(coarse), 1e-9);
  for (const Triangle &t : fine) EXPECT_LE(std::ranges::max(t.edge_lengths()), 0.4);
  const std::vector<bem::Part> parts = bem::describe_parts(fine, bem::connected_parts(mesh_of({fine}), bem::least_gap));
  EXPECT_TRUE(parts.size() == 1 && parts[0].is_closed());
  EXPECT_THROW(refined(coarse, 13), std::length_error);
  EXPECT_THROW(refined(coarse, 0, 1e-300), std::length_error);
}

} // namespace
