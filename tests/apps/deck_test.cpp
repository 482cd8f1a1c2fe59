// FastCap's decks: their names, groups and sides, and the refusal of those that are damaged or contradict themselves.
#include "capacitance/mesh/surface.hpp"
#include "common/text_file.hpp"

#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>

namespace {

// A tetrahedron around the origin, in no one orientation.
std::string tetrahedron(const std::string &name, int size)
{
  const std::string digits = std::to_string(size), up = " " + digits, down = " -" + digits;
  const std::array corners{up + up + up, up + down + down, down + up + down, down + down + up};
  std::string lines;
  for (int k = 0; k < 4; ++k) lines += "T " + name + corners[k] + corners[(k + 1) % 4] + corners[(k + 2) % 4] + "\n";
  return lines;
}

// Two triangles that lie apart. One is named through its patch, and one by itself.
const std::string neutral_file = R"(25 0 0 1 0 0 0 0 0

26 0 0 1 6 2 0 0 0
01-JAN-00
 1 1 0 1
 0.0E+00 0.0E+00-0.1E+01
 1 2 0 1
 0.1E+01 0.0E+00-0.1E+01
 1 3 0 1
 0.0E+00-0.1E+01-0.1E+01
 1 4 0 1
 0 0 1
 1 5 0 1
 1 0 1
 1 6 0 1
 0 1 1
 2 1 3 2
 3 0 0 0
 1 2 3
 2 2 3 2
 3 0 0 0
 4 5 6
21 1 2 2
LOWER PLATE
 3 9
21 2 2 2
UPPER
 7 2
45 1 1 3
 1 1 1 0 1 1
 3 3 3 0 3 9 0 0
 1 2 3 0 -1
99 0 0 1
)";

class Deck : public testing::Test {
protected:
  void SetUp() override
  {
    std::filesystem::create_directory(folder_);
    write("core.qui", "0 a title\n* a comment\n" + tetrahedron("a", 1));
    write("coat.qui", "0\n" + tetrahedron("x", 2));
    write("plates.neu", neutral_file);
  }
  void TearDown() override { std::filesystem::remove_all(folder_); }

  void write(const std::string &name, const std::string &content) const { std::ofstream(folder_ / name) << content; }

  [[nodiscard]] bem::Surface read(const std::string &list) const
  {
    write("deck.lst", list);
    bem::Findings findings;
    return make_surface(bem::read_mesh(folder_ / "deck.lst"), bem::Grouping::tags, folder_ / "deck.lst", findings);
  }

  void expect_refusal(const std::string &list, const std::string &message) const
  {
    try {
      ADD_FAILURE() << read(list).triangles.size() << " triangles are accepted of " << list;
    } catch (const text::FileError &error) {
      EXPECT_NE(std::string(error.what()).find(message), std::string::npos) << error.what() << "\nlacks " << message;
    }
  }

private:
  std::filesystem::path folder_ = std::filesystem::path(testing::TempDir()) / ("deck" + std::to_string(getpid()));
};

TEST_F(Deck, names_follow_groups_chains_and_renaming)
{
  write("named.qui", "0\n" + tetrahedron("a", 1) + "N a clock\n");
  const bem::Surface surface = read("C core.qui 1 0 0 0 +\nC core.qui 1 5 0 0\nc core.qui 1 10 0 0\nG bus\nC named.qui 1 15 0 0 +\n"
                                    "C core.qui 1 20 0 0\nC plates.neu 1 25 0 0\n");
  EXPECT_EQ(surface.conductor_names, (std::vector<std::string>{"a%GROUP1", "a%GROUP2", "clock%bus", "LOWER PLATE%GROUP4", "UPPER%GROUP4"}));
  EXPECT_EQ(surface.conductor_of, (std::vector{0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 3, 4}));
  EXPECT_TRUE(surface.triangles[20][2] == (bem::Point{25, -1, -1}));
}

TEST_F(Deck, the_reference_point_tells_the_sides)
{
  for (const std::string coat : {"D coat.qui 1 4 7 0 0 7 0 0 -\n", "D coat.qui 4 1 7 0 0 7 0 0\n"}) {
    const bem::Surface surface = read("C core.qui 4 7 0 0\n" + coat);
    for (std::size_t t = 4; t < 8; ++t) {
      const bool faces_out = dot(surface.triangles[t].vector_area(), surface.triangles[t][0] - bem::Point{7, 0, 0}) > 0;
      EXPECT_EQ(surface.media[t], faces_out ? (bem::Media{1, 4}) : (bem::Media{4, 1}));
      EXPECT_EQ(surface.conductor_of[t], bem::interface_tag);
    }
  }
}

TEST_F(Deck, contradictions_are_refused)
{
  const std::string core = "C core.qui 4 0 0 0\n";
  expect_refusal(core + "D coat.qui 1 4 0 0 0 0 0 0\n",
                 "deck.lst, line 1: this surface has the permittivity 4 where it faces that of line 2");
  expect_refusal(core + "D coat.qui 1 4 0 0 0 9 0 0\n", "deck.lst, line 2: the reference point is on different sides");
  expect_refusal(core + "D coat.qui 1 4 0 0 0 2 2 2\n", "coat.qui, line 2: the reference point lies in this panel's plane");
  expect_refusal(core + "D core.qui 1 4 0 0 0 0 0 0\n", "(by line 2 of the list) lies on that of");
  expect_refusal(core + "C core.qui 4 0.1 0.2 0.4\n", "(by line 2 of the list) touches that of");
  expect_refusal(core + "C core.qui 1 9 0 0\n", "deck.lst, line 2: the permittivity differs from that of line 1");
  write("spike.qui", "0\nT a 0 0 0 0.3 0 0 1.5 1.5 -1.5\n");
  expect_refusal("C spike.qui 4 0 0 0\nD coat.qui 1 4 0 0 0 0 0 0 -\n", "give the space between them the permittivities");
  expect_refusal("D coat.qui 1 4 0 0 0 0 0 0\n", "deck.lst: the deck has no conductor");
}

TEST_F(Deck, damage_is_refused)
{
  expect_refusal("*\nC core.qui 4 0 0\n", "deck.lst, line 2: the line ends before a coordinate");
  expect_refusal("C core.qui -4 0 0 0\n", "deck.lst, line 1: a relative permittivity must");
  expect_refusal("C core.qui 4 0 0 0 -\n", "deck.lst, line 1: expected the end of the line");
  expect_refusal("C absent.qui 4 0 0 0\n", "deck.lst, line 1: ");
  expect_refusal("C deck.lst 4 0 0 0\n", "deck.lst, line 1: a line of a panel file must");
  expect_refusal("X core.qui\n", "deck.lst, line 1: a line of a list file must");
  write("bad.qui", "0\nQ a 0 0 0 1 0 0 1 1 0 0 1\n");
  expect_refusal("C bad.qui 1 0 0 0\n", "bad.qui, line 2: the line ends before a coordinate");
  write("bad.qui", "0\nN a b\n");
  expect_refusal("C bad.qui 1 0 0 0\n", "bad.qui, line 2: no panel before this line has the name");
  for (std::size_t size = 1; size + 2 < neutral_file.size(); ++size) {
    write("bad.neu", neutral_file.substr(0, size));
    expect_refusal("C bad.neu 1 0 0 0\n", "bad.neu, line ");
  }
  write("bad.neu", std::string(neutral_file).replace(neutral_file.find(" 7 2"), 4, " 1 2"));
  expect_refusal("C bad.neu 1 0 0 0\n", "bad.neu, line 22: no component names the conductor");
}

} // namespace
