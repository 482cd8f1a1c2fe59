// Reads the whole file before it builds anything, and trusts none of it.
#include "core/random.hpp"
#include "kernels/named_kernel.hpp"
#include "mat/compress/compression.hpp"
#include "mat/held_entries.hpp"
#include "mat/storage/contents.hpp"
#include "mat/storage/saved_matrix.hpp"

namespace h2 {

namespace {

template <class T = Scalar>
std::vector<T> read_vector(Reader &in, Index size, Range kept)
{
  std::vector<T> values(kept.size);
  in.skip(kept.first * Index{sizeof(T)});
  in.get(values.data(), kept.size);
  in.skip((size - kept.end()) * Index{sizeof(T)});
  return values;
}

void read_terms(Reader &in, const Header &header, Range rows, Range cols, SavedMatrix &saved)
{
  const Index m = (header.flipped ? header.cols : header.rows).count, n = (header.flipped ? header.rows : header.cols).count;
  if (header.has_left) saved.op.left = read_vector(in, m, rows);
  if (header.has_right) saved.op.right = read_vector(in, n, cols);
  if (header.has_diagonal) saved.op.diagonal = read_vector(in, m, rows);
  if (header.has_nuggets) saved.terms.nuggets = read_vector(in, m, rows);
  if (header.has_surplus) saved.terms.surplus = read_vector<Real>(in, m, rows);
  const Index count = header.has_sparse ? in.get<Index>() : 0;
  in.expect_room(count, 16 + sizeof(Scalar), "sparse entries");
  SparseEntry last{0, -1, 0};
  for (Index k = 0; k < count; ++k) {
    const Index row = in.get_between(last.row, m - 1, "a sparse entry's row");
    const Index col = in.get_between(row == last.row ? last.col + 1 : 0, n - 1, "a sparse entry's column");
    last = {row, col, in.get<Scalar>()};
    if (rows.contains(row)) saved.terms.sparse.push_back(last);
  }
}

// Collective.
std::unique_ptr<Side> make_side(const Reader &in, const std::shared_ptr<const ClusterTree> &tree, Cut leaves, PerCell<Basis> bases)
{
  std::vector<Index> right;
  for (const Index t : each(tree->owned()))
    if (leaves.is_above(tree->cell(t))) right.push_back(tree->cell(t).right);
  bases.fetch(tree->partition(), right);
  tree->comm().together([&] {
    for (const Index t : each(tree->owned()))
      if (const Cell &cell = tree->cell(t); !leaves.is_below(cell))
        in.expect(bases[t].size() == (leaves.holds(cell) ? cell.positions.size : bases[t + 1].rank() + bases[cell.right].rank()),
                  "a basis does not fit its cell");
  });
  return std::make_unique<Side>(tree, leaves, std::move(bases));
}

// The descent takes its decisions from the file's lists, so that no entry can lie in two blocks. Collective.
PerCell<Pairs> follow_pairs(const Reader &in, const Header &header, const ClusterTree &rows, const ClusterTree &cols, Contents &contents)
{
  const Cut leaves = header.depths.leaves, last = header.depths.blocks();
  for (auto &[t, listed] : contents.pairs) std::ranges::sort(listed, {}, &Pair::cell);
  PerCell<Pairs> pairs = find_pairs(rows, cols, last, [&](Index t, Index s) {
    const Cell &row = rows.cell(t), &col = cols.cell(s);
    const auto listed = contents.pairs.find(t);
    const Pair *pair = listed != contents.pairs.end() ? find_pair(listed->second, s) : nullptr;
    const Link link = pair != nullptr ? pair->link : Link::dropped;
    const bool must_split = header.one_set && t == s && row.positions.size > 0 && last.is_above(row);
    const auto fits = [&](const Cell &cell, bool has_skeleton) { return has_skeleton || leaves.holds(cell); };
    in.expect(link == Link::split
                  ? last.is_above(row) || last.is_above(col)
                  : !must_split && (pair == nullptr || (fits(row, pair->has_row_skeleton()) && fits(col, pair->has_col_skeleton()))),
              "the pair of cells ", t, " and ", s, " is of the wrong kind");
    return link;
  });
  bool all_met = true;
  Index asymmetry = 0; // a checksum
  const auto mark = [](Index t, Index s, Link link) { return static_cast<Index>(hash(t, s, link) >> 32U); };
  for (const Index t : each(rows.owned())) {
    const auto listed = contents.pairs.find(t);
    all_met = all_met && length(pairs[t]) == (listed != contents.pairs.end() ? length(listed->second) : 0);
    for (const Pair &pair : pairs[t]) asymmetry += mark(t, pair.cell, pair.link) - mark(pair.cell, t, pair.mirrored_link());
  }
  in.expect(rows.comm().all(all_met), "its blocks overlap");
  in.expect(!header.is_mirrored() || rows.comm().sum(asymmetry) == 0, "its pairs of cells are not symmetric");
  return pairs;
}

// Collective.
void store_blocks(const Reader &in, Contents &contents, Compressed &matrix)
{
  const auto place_of = [&](const Compressed::Block &block) {
    const auto own = contents.blocks.find({block.row, block.pair.cell});
    return own != contents.blocks.end() || matrix.symmetry() == Symmetry::none ? own : contents.blocks.find({block.pair.cell, block.row});
  };
  matrix.comm().together([&] {
    for (const Compressed::Block &block : matrix.blocks()) {
      if (block.view().count() == 0) continue;
      const auto place = place_of(block);
      in.expect(place != contents.blocks.end(), "a block is missing");
      const bool is_mirrored = place->first.first != block.row;
      in.expect(place->second.rows() == (is_mirrored ? block.cols : block.rows).size &&
                    place->second.view().count() == block.view().count(),
                "a block has the wrong size");
    }
  });
  const Op mirror = matrix.symmetry() == Symmetry::hermitian ? Op::adjoint : Op::transpose;
  matrix.store_blocks([&](const Compressed::Block &block, View entries) {
    const auto held = contents.blocks.extract(place_of(block));
    copy(held.mapped(), entries, held.key().first == block.row ? Op::plain : mirror);
  });
}

// Null if the blocks are written out.
std::shared_ptr<const Kernel> kernel_of(const Header &header, const Domain &domain)
{
  const KernelTraits known{.definite = header.table_is_definite,
                           .tail_degree = header.table_tail_degree < 0 ? std::nullopt : std::optional(header.table_tail_degree)};
  if (header.kernel <= 0) return header.kernel < 0 ? tabulated_kernel(header.table, header.dim, known) : nullptr;
  return named_kernel({static_cast<KernelName>(header.kernel - 1), header.length_scale, header.parameter}, domain);
}

// Collective.
std::shared_ptr<const Sharing> make_sharing(const Reader &in, const std::shared_ptr<const Kernel> &kernel, const ClusterTree &rows,
                                            const ClusterTree &cols, Cut leaves, Contents &contents)
{
  auto sharing = std::make_shared<const Sharing>(kernel, Lattice(domain_of(rows, cols)), leaves, std::move(contents.skeletons));
  bool fits = may_share(kernel->traits, contents.format);
  for (const ClusterTree *tree : {&rows, &cols})
    for (const Index t : each(tree->owned()))
      fits = fits && (!leaves.is_above(tree->cell(t)) || sharing->skeleton_of(tree->cell(t)) != nullptr);
  in.expect(rows.comm().all(fits), "its shared skeletons do not fit its cells");
  return sharing;
}

std::shared_ptr<Compressed> make_matrix(const Comm &comm, const Reader &in, const Header &header, const Problem &problem,
                                        Contents &contents)
{
  const auto make_tree = [&](SideContents &side) {
    return std::make_shared<const ClusterTree>(comm, std::move(side.part), contents.format, side.user_range.size);
  };
  const auto rows = make_tree(contents.rows), cols = header.one_tree ? rows : make_tree(contents.cols);
  const Cut leaves = header.depths.leaves;
  const Domain domain = problem.domain(comm);
  const std::shared_ptr<const Kernel> kernel = problem.along_directions(comm, kernel_of(header, domain), domain);
  const auto sharing = header.shares_skeletons ? make_sharing(in, kernel, *rows, *cols, leaves, contents) : nullptr;
  const auto side_of = [&](const auto &tree, SideContents &side) {
    return sharing ? std::make_unique<Side>(tree, leaves, sharing) : make_side(in, tree, leaves, std::move(side.bases));
  };
  Compressed::Form form{header.symmetry, header.depths, side_of(rows, contents.rows), nullptr, {}};
  if (!header.is_mirrored()) form.cols = side_of(cols, contents.cols);
  form.pairs = follow_pairs(in, header, *rows, *cols, contents);
  if (kernel) return std::make_shared<Compressed>(std::move(form), kernel);
  auto matrix = std::make_shared<Compressed>(std::move(form), nullptr);
  store_blocks(in, contents, *matrix);
  matrix->set_kernel(std::make_shared<HeldEntries>(*matrix));
  return matrix;
}

} // namespace

SavedMatrix load_contents(const Comm &comm, Reader &in, const Header &header, Range rows, Range cols, const CompressionSettings &settings)
{
  const Index data_width = header.has_blocks() ? 1 : header.has_directions ? 1 + header.dim : 0;
  Contents contents{
      {header.dim, data_width, header.has_radius, header.has_directions}, {header.flipped ? cols : rows}, {header.flipped ? rows : cols}};
  SavedMatrix saved;
  in.together([&] {
    (in.version() == 1 ? read_version_1 : read_version_2)(comm, in, header, contents);
    read_terms(in, header, rows, cols, saved);
    in.finish();
  });
  saved.problem = {.format = contents.format,
                   .targets = std::move(contents.rows.in_user),
                   .sources = std::move(contents.cols.in_user),
                   .one_set = header.one_set,
                   .kernel = nullptr,
                   .symmetry = header.symmetry,
                   .gradient_rows = header.gradient_rows};
  const std::shared_ptr<Compressed> matrix = make_matrix(comm, in, header, saved.problem, contents);
  CompressionSettings used = header.used;
  used.storage = settings.storage;
  used.memory_limit = settings.memory_limit;
  matrix->accuracy = header.accuracy;
  matrix->abridge_kernel();
  choose_storage(*matrix, resolve(comm, used));

  saved.problem.kernel = header.has_blocks() ? std::shared_ptr<const Kernel>(matrix, &matrix->kernel()) : matrix->shared_kernel();
  saved.op.matrix = matrix;
  saved.op.flipped = header.flipped;
  saved.op.factor = header.factor;
  return saved;
}

} // namespace h2
