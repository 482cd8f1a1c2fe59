#include "mat/storage/header.hpp"

#include "mat/problem.hpp"

namespace h2 {

namespace {

constexpr Index largest_count = Index{1} << 48, largest_int = std::numeric_limits<std::int32_t>::max();

struct FieldWriter {
  Writer &out;

  template <class T>
  void integer(T value, Index, Index, const char *)
  {
    out.put(static_cast<Index>(value));
  }
  template <class... T>
  void numbers(T... values)
  {
    (out.put(values), ...);
  }
  template <class T>
  void array(const std::vector<T> &values, Index count)
  {
    out.put(values.data(), count);
  }
};

struct FieldReader {
  Reader &in;

  template <class T>
  void integer(T &value, Index least, Index most, const char *what)
  {
    value = static_cast<T>(in.get_between(least, most, what));
  }
  template <class... T>
  void numbers(T &...values)
  {
    (in.get(&values, 1), ...);
  }
  template <class T>
  void array(std::vector<T> &values, Index count)
  {
    in.expect_room(count, sizeof(T), "numbers");
    values.resize(count);
    in.get(values.data(), count);
  }
};

template <class Fields>
void visit_depths(Fields &fields, std::uint32_t version, Depths &depths)
{
  if (version == 1) {
    Index near_depth = 0;
    fields.integer(depths.leaves.band, 0, 30, "the depth of the leaves");
    fields.integer(near_depth, 0, depths.leaves.band, "the depth of the near blocks");
    if (near_depth < depths.leaves.band) depths.smooth_band = near_depth + 1;
    return;
  }
  fields.integer(depths.leaves.size, -1, largest_index, "the size of the leaves");
  fields.integer(depths.leaves.band, 0, largest_index, "the band of the leaves");
  fields.integer(depths.smooth_band, 0, largest_index, "the first band of whole rows");
}

template <class Fields>
void visit_optional(Fields &fields, std::optional<Real> &optional)
{
  bool present = optional.has_value();
  Real value = optional.value_or(0);
  fields.integer(present, 0, 1, "a flag");
  fields.numbers(value);
  optional = present ? std::optional(value) : std::nullopt;
}

template <class Fields>
void visit_table(Fields &fields, RadialTable &table)
{
  constexpr Index counts = Index{2047} * 2; // of the roots that are finite
  Index pieces = table.pieces();
  fields.numbers(table.unit, table.at_zero);
  fields.integer(table.first, 0, counts, "a table's first root");
  fields.integer(table.roots, RadialTable::least_roots, counts - table.first, "a table's number of roots");
  fields.integer(pieces, table.roots, RadialTable::most_pieces, "a table's number of pieces");
  fields.integer(table.terms, 1, RadialTable::most_terms, "a table's number of terms");
  fields.integer(table.parts, 1, is_complex ? 2 : 1, "a table's number of parts");
  bool is_rough = !table.rough.is_empty();
  fields.integer(is_rough, 0, 1, "a flag");
  if (is_rough) fields.numbers(table.rough.inner, table.rough.outer);
  fields.array(table.halves, pieces);
  fields.array(table.coefficients, table.parts * table.terms * pieces);
}

// The order and the meaning of these fields belong to the format's versions, and must never change.
template <class Fields>
void visit_fields(Fields &&fields, std::uint32_t version, Header &header)
{
  const auto flags = [&](auto &...values) { (fields.integer(values, 0, 1, "a flag"), ...); };
  for (Extent *shape : {&header.rows, &header.cols}) {
    fields.integer(shape->count, 0, largest_count, "a size");
    fields.integer(shape->block_size, 1, largest_int, "a block size");
  }
  fields.integer(header.dim, 1, 1 << 20, "the dimension");
  flags(header.has_radius, header.one_set, header.one_tree);
  fields.integer(header.symmetry, 0, 2, "the symmetry");
  fields.integer(header.kernel, version < 3 ? 0 : -1, version < 3 ? 7 : kernel_name_count, "the kernel");
  fields.numbers(header.length_scale);
  visit_depths(fields, version, header.depths);

  Accuracy &accuracy = header.accuracy;
  fields.numbers(accuracy.norm, accuracy.tolerance, accuracy.measured_error, accuracy.absolute_error, accuracy.smallest_eigenvalue);
  fields.integer(accuracy.attempts, 0, largest_int, "the number of attempts");
  for (CompressionSettings *settings : {&header.used, &header.asked}) {
    fields.numbers(settings->tolerance, settings->eta);
    fields.integer(settings->leaf_size, 0, std::numeric_limits<Index>::max(), "the leaf size");
  }
  visit_optional(fields, header.used.nugget);

  fields.numbers(header.variance, header.nugget);
  flags(header.declared.symmetric, header.declared.hermitian, header.declared.definite, header.definite_denied, header.keep_definite);
  flags(header.changed, header.flipped), fields.numbers(header.factor);
  flags(header.structure.symmetric, header.structure.hermitian, header.structure.definite);
  flags(header.has_left, header.has_right, header.has_diagonal, header.has_nuggets, header.has_surplus, header.has_sparse);
  if (version < 3) return;

  visit_optional(fields, header.parameter);
  fields.integer(header.tail_degree, -1, largest_int, "the tail's degree");
  bool has_map = !header.map.empty();
  flags(has_map, header.shares_skeletons);
  fields.array(header.map, has_map ? header.dim * header.dim : 0);
  if (version >= 4) {
    flags(header.has_directions);
    fields.integer(header.gradient_rows, 0, header.dim + 1, "the rows at a gradient's target");
  }
  if (header.kernel >= 0) return;
  flags(header.table_is_definite);
  fields.integer(header.table_tail_degree, -1, 2, "the degree of the tail that a table needs");
  visit_table(fields, header.table);
}

void check_header(const Reader &in, const Header &header)
{
  const Extent &rows = header.rows, &cols = header.cols;
  const bool square = rows.count == cols.count;
  for (const Extent &shape : {rows, cols}) {
    in.expect(shape.count % shape.block_size == 0, "a size is no multiple of its block size");
    in.expect_room(shape.count, 8 * (1 + header.dim), "points");
  }
  in.expect((!header.one_set || (square && rows.block_size == cols.block_size)) && (!header.one_tree || header.one_set) &&
                (!header.is_mirrored() || header.one_tree) && (is_complex || header.symmetry != Symmetry::hermitian),
            "its symmetry contradicts its points");
  for (const Header::Flags &flags : {header.declared, header.structure})
    in.expect((square || !(flags.symmetric || flags.hermitian)) && (flags.hermitian || !flags.definite), "its flags are contradictory");
  in.expect(square || !(header.has_diagonal || header.has_nuggets || header.has_surplus), "a rectangular matrix has a diagonal term");
  for (const CompressionSettings &settings : {header.used, header.asked})
    in.expect(settings.tolerance > 0 && settings.tolerance < 1 && settings.eta >= 0, "the tolerance or eta is out of range");
  in.expect(!header.has_directions || !header.has_blocks(), "its points have directions, but its kernel is not known");
  in.expect(header.gradient_rows <= 1 || (!header.one_set && header.depths.leaves.size <= largest_count / header.gradient_rows),
            "its rows cannot be those of a gradient");
  in.expect(header.tail_degree < 0 || header.one_set, "a matrix of two sets of points has a tail");
  in.expect(header.map.empty() || !inverse_map(header.map, header.dim).empty(), "its map of the coordinates is singular");
  const RadialTable &table = header.table;
  in.expect(table.unit > 1e-150 && table.unit < 1e151, "its table's unit is out of range");
  for (Index piece = 0, next = table.roots; piece < table.pieces(); next += table.halves[piece++] != 0 ? 2 : 0)
    in.expect(table.halves[piece] == 0 || (table.halves[piece] == next && piece < next && next + 1 < table.pieces()),
              "its table is no tree");
}

} // namespace

void write_header(Writer &out, Header header)
{
  out.once([&] {
    out.put(Index{is_complex ? 1 : 0});
    visit_fields(FieldWriter{out}, header.version(), header);
  });
}

Header read_header(Reader &in)
{
  Header header;
  in.together([&] {
    const bool complex = in.get_between(0, 1, "the type of scalars") == 1;
    require(complex == is_complex, Fault::file, in.name(), " holds a ", complex ? "complex" : "real",
            " matrix. Load it with a PETSc, and a ", "petsch2, built for ", complex ? "complex" : "real", " scalars");
    visit_fields(FieldReader{in}, in.version(), header);
    check_header(in, header);
  });
  return header;
}

} // namespace h2
