#include <gtest/gtest.h>

#include <algorithm>

#include "table/table.hpp"
#include "table/times.hpp"
#include "text_file.hpp"

namespace {

using namespace std::string_literals;
using Columns = std::vector<std::string>;
using Values = std::vector<double>;

const Columns by_name{"x", "y", "z"};
const Columns by_number{"1", "2", "3"};
const Values clean{1.5, 2, -1234.5, 4, 5.25, 6};

table::Table parse(const std::string &bytes, const Columns &columns = by_name, const table::Format &format = {})
{
  return table::parse(text::decode(bytes, "f"), "f", columns, format);
}

std::string refusal(const std::string &bytes, const Columns &columns = by_name, const table::Format &format = {})
{
  try {
    parse(bytes, columns, format);
  } catch (const text::FileError &error) {
    return error.what();
  }
  return "accepted";
}

std::string widen(const std::string &ascii, const std::string &before, const std::string &after)
{
  std::string wide;
  for (const char c : ascii) wide.append(before).append(1, c).append(after);
  return wide;
}

TEST(Table, saved_forms_give_the_same_numbers)
{
  const std::string plain = "x,y,z\n1.5,2,-1234.5\n4,5.25,6\n";
  for (const std::string &bytes : {
           plain,
           "\xef\xbb\xbf" + plain,
           "\xff\xfe" + widen(plain, "", "\0"s),
           "\xfe\xff" + widen(plain, "\0"s, ""),
           widen(plain, "", "\0"s),
           "\xff\xfe\0\0"s + widen(plain, "", "\0\0\0"s),
           "Tiefe \xfc"
           "ber Grund, 1987\n\n" +
               plain,
           "Survey 3,,\nRows,2,\n,,\n" + plain + ",,\n",
           "sep=,\n# by \"me\n" + plain,
           "x,y,z\r\n1.5,2,-1234.5\r\r\n\r\n4,5.25,6"s,
           "x,y,z\r1.5,2,-1234.5\r4,5.25,6\r\x1a"s,
           "X , Y , Z\n1.5 , 2 , -1234.5\n+4 , 525e-2 , 0.6D1\n"s,
           "x;y;z\n1,5;2;-1234,5\n4;5,250;6\n"s,
           "x;y;z\n1,5;2;-1.234,5\n4;5,25;6\n"s,
           "x;y;z\n1,5;2;\u22121\u00a0234,5\n4;5,25;6\n"s,
           "x\ty\tz\n1,5\t2\t-1234,5\n4\t5,25\t6\n"s,
           "x\ty\tz\n1.5\t\t2\t-1234.5\n4\t5.25\t\t6\n"s,
           "x|y|z\n1.5|2|-1'234.5\n4|5.25|6\n"s,
           "  x y z\n 1,5   2 -1234,5\n 4 5,25 6 \n"s,
           "# x y z\n1.5 2 -1234.5 Cape Town\n> next track\n4 5.25 6\n"s,
           "\"x\",\"y\",\"z\"\n\"1.5\",\"2\",\"-1,234.5\"\n\"4\",\"5.25\",\"6\"\n"s,
           "x,y,z,note\n1.5,2,-1234.5,\"a, \"\"b\"\"\n7,8,9\"\n4,5.25,6,5\" nail\n"s,
           "x,y,z,note\n1.5,2,-1234.5\n4,5.25,6,wet, cold\n"s,
           "x,y,z\nkm,km,m\n1.5,2,-1234.5,\nx,y,z\n4,5.25,6,\n"s,
       }) {
    SCOPED_TRACE(bytes);
    EXPECT_EQ(parse(bytes).values, clean);
    if (bytes.find("km") == std::string::npos) {
      EXPECT_EQ(parse(bytes, by_number).values, clean);
    }
  }
}

TEST(Table, columns_come_in_the_order_asked_for)
{
  EXPECT_EQ(parse("Survey of 1987\n2 1.5 a -1234.5\n5.25 4 b 6\n", {"2", "1", "4"}).values, clean);
  const table::Table mixed = parse("site,H\u00d6HE,y,x\nA 1,-1234.5,2,1.5\nB,6,5.25,4\n", {"x", "3", "h\u00f6he"});
  EXPECT_EQ(mixed.values, clean);
  EXPECT_EQ(mixed.names, (Columns{"x", "y", "H\u00d6HE"}));
  EXPECT_EQ(parse("x,X\n1,2\n", {"X"}).values, Values{2});
}

TEST(Table, a_header_keeps_its_letters_whatever_the_rows_hold)
{
  const Columns names{"\u00d8st", "y", "H\u00f6he"};
  for (const std::string header : {"\u00d8st,y,H\u00f6he,site\n", "\xd8st,y,H\xf6he,site\r"}) {
    const table::Table result = parse(header + "1.5,2,\u22121234.5,Bonn\n4,5.25,6,K\xf6ln", names);
    EXPECT_EQ(result.values, clean);
    EXPECT_EQ(result.names, names);
  }
}

TEST(Table, names_match_in_any_letter_case_and_form_of_accents)
{
  const std::string table = "\u0141\u00d3D\u0179,GR\u00d6SSE,Ho\u0308he\n1.5,2,-1234.5\n4,5.25,6";
  EXPECT_EQ(parse(table, {"\u0142\u00f3d\u017a", "gr\u00f6\u00dfe", "h\u00f6he"}).values, clean);
}

TEST(Table, rows_with_a_missing_value_are_counted)
{
  const table::Table result = parse("x,y,z\n1.5,2,-1234.5\n1,,3\n#N/A,2,3\n1,NaN,3\n# 1,2,3\n1,2,-99\n4,5.25,6\n", by_name, {{}, -99});
  EXPECT_EQ(result.values, clean);
  EXPECT_EQ(result.lines, (std::vector<std::size_t>{2, 8}));
  EXPECT_EQ(result.incomplete.count, 4U);
  EXPECT_EQ(result.incomplete.first_line, 3U);
  EXPECT_EQ(result.comments.count, 1U);
  EXPECT_EQ(parse("1\t\t3\t9\n4\t5\t6\t9\n", by_number).values, (Values{4, 5, 6}));
}

TEST(Table, skipped_rows_are_counted_above_the_first_one_too)
{
  const table::Table result = parse("# 7,8,9\nx,y,z\n#1,2,3\nNA,NA,NA\n1.5,2,-1234.5\n4,5.25,6\n");
  EXPECT_EQ(result.values, clean);
  EXPECT_EQ(result.comments.count, 1U);
  EXPECT_EQ(result.comments.first_line, 3U);
  EXPECT_EQ(result.incomplete.count, 1U);
  EXPECT_EQ(parse("# survey\n# 7 8 9\n1 2 3\n", by_number).comments.count, 1U);
}

TEST(Table, row_names_shift_no_column)
{
  for (std::string bytes : {
           "'x' 'y' 'z'\n'1' 1.5 2 -1234.5\n'2' 4 5.25 6\n",
           "'x' 'y' 'z' 'site'\n'1' 1.5 2 -1234.5 'a'\n'2' 4 5.25 6 'b \\'c\\' d'\n",
           "'x','y','z','site'\n'17',1.5,2,-1234.5,'a'\n'3.1',4,5.25,6,\n",
           "'x';'y';'z';'w'\n'Cape Town';1,5;2;-1234,5;NA\n'Paarl';4;5,25;6;7\n",
           "'x'\t'y'\t'z'\n'1'\t1.5\t2\t-1234.5\n'2'\t0\t0\tNA\n'x'\t'y'\t'z'\n'1'\t4\t5.25\t6\n",
           "'x','y','z','site'\n'1',1.5,2,-1234.5,\n'2',4,5.25,6,\n",
           "'','x','y','z'\n'1',1.5,2,-1234.5\n'2',4,5.25,6\n",
           "'id','x','y','z'\n'1',1.5,2,-1234.5,'a note'\n'2',4,5.25,6,'another'\n",
           "id x y z\n1 1.5 2 -1234.5 note\n2 4 5.25 6 note\n",
       }) {
    std::ranges::replace(bytes, '\'', '"');
    SCOPED_TRACE(bytes);
    const table::Table result = parse(bytes);
    EXPECT_EQ(result.values, clean);
    EXPECT_EQ(result.names, by_name);
    EXPECT_EQ(result.warnings, Columns{});
    EXPECT_EQ(parse(bytes, {"2", "3", "4"}).values, clean);
  }
  EXPECT_EQ(parse("\"x\",\"y\",\"z\"\n\"1.5\",2,-1234.5,\n\"4\",5.25,6,\n").values, clean);
}

TEST(Table, row_names_in_doubt_are_refused)
{
  for (const char *bytes : {"x y z site\n1 1.5 2 3 a\n2 4 5 6 b\n", "x,y,z,site,\n1.0,1.5,2,3,a,\n2.0,4,5,6,b,\n",
                            "x y z\n1 1.5 2 -1234.5\n2 0 NA 0\n3 4 5.25 6\n", "x,y,z,note\n1,1.5,2,3,\n2,0,1,0,\n3,4,5,6,\n"})
    EXPECT_TRUE(refusal(bytes).ends_with("add a name for it to the header")) << bytes;
  EXPECT_TRUE(refusal("\"x\" \"y\"\n\"1\" 5 6\n", by_number).starts_with("f, line 1: column 1 holds the names of the rows"));
  EXPECT_NE(refusal("x y z\n1 1.5 2 3\n2 0 1 0\n3 4 5 6\n", by_number), "accepted");
  EXPECT_EQ(parse("x y z\n1 1.5 2 -1234.5\n2 0 NA 0\n3 4 5.25 6\n", {"2", "3", "4"}).values, clean);
  EXPECT_EQ(parse("n,x,y,z\n1,1.5,2,-1234.5,\n2,0,NA,0,\n3,4,5.25,6,\n").values, clean);
  EXPECT_TRUE(refusal("x y z\n10 1 2 3\n20 4 5 6\n30 7 8 9\n").starts_with("f, line 2: there are 4 fields"));
}

TEST(Table, markers_of_missing_values_draw_a_warning)
{
  const auto with = [](const std::string &value) { return "z\n0.9\n" + value + "\n1.2\n" + value + "\n"; };
  for (const std::string marker : {"-9999", "-99", "999.9", "-999.25", "-32768", "1e+20", "9.96921e+36", "-3.4e+38"}) {
    const table::Table result = parse(with(marker), {"z"});
    EXPECT_EQ(result.rows(), 4U);
    ASSERT_EQ(result.warnings.size(), 1U) << marker;
    EXPECT_TRUE(result.warnings[0].starts_with("f, line 3: " + marker + " under \"z\" is far")) << result.warnings[0];
    EXPECT_NE(result.warnings[0].find("(lines 3, 5)"), std::string::npos);
    EXPECT_EQ(parse(with(marker), {"z"}, {{}, text::parse_real(marker)}).warnings, Columns{});
  }
  EXPECT_EQ(parse(with("-9999") + "1e30\n", {"z"}).warnings.size(), 2U);
  for (const char *sound : {"z\n-20\n-9999\n-8000\n", "z\n1\n2\n5000\n", "z\n1.9e30\n6e31\n", "z\n98\n99\n", "z\n99\n"})
    EXPECT_EQ(parse(sound, {"z"}).warnings, Columns{}) << sound;
}

TEST(Table, marks_may_be_refused_skipped_or_kept)
{
  const std::string bytes = "x,y,z\n1.5,2,-1234.5\n-9999,2,3\n4,5.25,6\n2,1e30,3\n";
  const auto under = [](table::Marks marks) { return table::Format{.missing = {}, .marks = marks}; };
  EXPECT_TRUE(refusal(bytes, by_name, under(table::Marks::refuse)).starts_with("f, line 3: -9999 under \"x\" is far"));
  EXPECT_EQ(parse(bytes, by_name, under(table::Marks::skip)).values, clean);
  EXPECT_EQ(parse(bytes, by_name, under(table::Marks::keep)).rows(), 4U);
}

TEST(Table, a_label_may_start_with_the_mark_of_a_comment)
{
  for (const char *bytes :
       {"age,x,y,z\n>80,1.5,2,-1234.5\n<20,4,5.25,6\n", "age;x;y;z\n20-40;1,5;2;-1234,5\n> 80;4;5,25;6\n",
        "well,x,y,z\n#12,1.5,2,-1234.5\n# dry since May\n#13,4,5.25,6\n",
        "well x y z\nA1 1.5 2 -1234.5\n#A2 7 8 9\n> 7 8 9\n#12b 4 5.25 6\n", "tint,x,y,z\n#ff0000,1.5,2,-1234.5\n#00ff00,4,5.25,6\n",
        "n,x,y,z\n1,1.5,2,-1234.5\n# 2,7,8,9\n\"#3\",4,5.25,6\n",
        "day,x,y,z\n2011-01-03,1.5,2,-1234.5\n#2011-01-04,7,8,9\n2011-01-05,4,5.25,6\n", ">80,1.5,2,-1234.5\n7,4,5.25,6\n"}) {
    SCOPED_TRACE(bytes);
    EXPECT_EQ(parse(bytes, {"2", "3", "4"}).values, clean);
    if (bytes[0] != '>') {
      EXPECT_EQ(parse(bytes).values, clean);
    }
  }
  EXPECT_TRUE(refusal("n,x,y,z\n11,1,2,3\n#12,4,5,6\n").starts_with("f, line 3: \"#12\" may be a row's label"));
  EXPECT_TRUE(refusal("x,y,z\n1,2,3\n>80,4,5\n").starts_with("f, line 3: \">80\" under \"x\" is not a finite number"));
}

TEST(Table, times_are_days_since_1970)
{
  for (const std::string time : {"2011-01-03T18:00:00", "2011-01-03 18:00", "2011-01-03T18:00:00.000Z", "2011-01-03T19:30:00+01:30",
                                 "2011-01-03 13:00:00 -0500", "2011-01-04T00:00+06", "2011/01/03 18:00:00", "2011-01-03 18:00:00 UTC"}) {
    const table::Table result = parse("t;z\n1969-12-31;1,5\n" + time + ";2\n;3\n", {"t", "z"});
    EXPECT_EQ(result.values, (Values{-1, 1.5, 14977.75, 2})) << time;
    EXPECT_EQ(result.is_time, (std::vector{true, false}));
  }
  for (const std::string time : {"2011-02-30", "03/01/2011", "2011-01-03T25:00", "2011-01-03 noon", "2011-01-03 06:00 PM"})
    EXPECT_NE(refusal("t,z\n" + time + ",1\n", {"t", "z"}).find("nor a time such as"), std::string::npos) << time;
  EXPECT_TRUE(refusal("t,z\n2011-01-03,1\n40546,2\n", {"t", "z"}).ends_with("are not both numbers or both times"));
  for (const std::string time : {"1850-07-01", "2011-01-03T18:20:01Z", "2011-01-03T18:20:01.250Z"})
    EXPECT_EQ(table::format_time(table::parse_time(time).value_or(0)), time);
}

TEST(Table, a_doubtful_mark_is_settled_by_the_option)
{
  const std::string bytes = "x\ty\tz\n1\t2\t1,500\n";
  EXPECT_EQ(parse(bytes, by_name, {table::DecimalMark::point, {}}).values.back(), 1500);
  EXPECT_EQ(parse(bytes, by_name, {table::DecimalMark::comma, {}}).values.back(), 1.5);
  EXPECT_NE(refusal("x\ty\tz\n1\t2\t1,5\n", by_name, {table::DecimalMark::point, {}}).find("line 2"), std::string::npos);
}

TEST(Table, refusals_name_the_line_and_the_cause)
{
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "f: the file is empty"},
      {"x,y,z\n", "f, line 1: there are no rows"},
      {"x,y,depth\n1,2,3\n", R"(f, line 1: there is no column "z"; the header has "x", "y", "depth")"},
      {"1,2,3\n", "f: found no table with the columns"},
      {"x,y,z,z\n1,2,3,4\n", "f, line 1: several columns are called \"z\""},
      {"x,y,z\n1,2,3\n4,5", "f, line 3: there are 2 fields here and 3 on line 1"},
      {"x,y,z,w\n1,2,3,4\n5,7,8\n", "f, line 3: there are 3 fields"},
      {"x,y,z\n1,5,2,5,3,5\n", "f, line 2: there are 6 fields"},
      {"n x y z\nPier 7 1 2 3\n", "f, line 2: there are 5 fields"},
      {"x,y,z\n1,2,3 m\n", R"(f, line 2: "3 m" under "z" is not a finite number)"},
      {"x,y,z\n1,2,1e999\n", "f, line 2: \"1e999\""},
      {"x,y,z\n1,2,\x1b[2J\n", "f, line 2: \" [2J\""},
      {"n,x,y,z\n\"a,1,2,3\n\"b,4,5,6\n", "f, line 2: a quote opens a field"},
      {"x;y;z\n1,5;2;3\n4.5;5;6\n", R"(f, line 3: "4.5" has another decimal mark than "1,5" on line 2)"},
      {"x\ty\tz\n1\t2\t1,500\n", "f, line 2: \"1,500\" may have a decimal mark or group thousands"},
      {"x;y;z\n1;2;987\n3;4;1.234\n", "f, line 3: \"1.234\" may have a decimal mark"},
      {"n,x,y,z\na,1,2,3\nTotal,1,2,3\n", "f, line 3: the last row is labelled \"Total\""},
      {"x,y,z\n1,2,\n", "f, line 2: every row from here on lacks a value"},
      {"x,y,z\n1,2,3\n\0\0\0"s, "f, line 3: there is a zero byte"},
      {"\xff\xfex\0,"s, "f: the text starts as UTF-16LE but is damaged or cut short"},
  };
  for (const auto &[bytes, start] : cases) EXPECT_EQ(refusal(bytes).substr(0, start.size()), start);
  EXPECT_EQ(refusal("x,y,z\n1,a,b\n4,5,6\n", by_number),
            R"(f, line 2: "a" under "y" is not a finite number, nor a time such as 2011-01-31 or 2011-01-31T14:30:00)");
  EXPECT_EQ(refusal("x,y,z\n1,2,3\n", {"x", "1"}), R"(f: column "x" is asked for twice)");
}

TEST(TextFile, numbers_and_text_are_written_faithfully)
{
  for (const double value : {0.0, 0.1, -1.0 / 3, 1e-4 / 3 * 4, 1e15 - 1, 1e300, -2.2250738585072014e-308})
    EXPECT_EQ(text::parse_real(text::format_real(value)), value);
  EXPECT_EQ(text::escape_xml("<a b='c'>&\"\x01"), "&lt;a b=&apos;c&apos;&gt;&amp;&quot; ");
}

} // namespace
