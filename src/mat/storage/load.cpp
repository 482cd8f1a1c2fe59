#include "mat/compression.hpp"
#include "mat/geometry.hpp"
#include "mat/kernels/named_kernel.hpp"
#include "mat/storage/saved_kernel.hpp"
#include "mat/storage/saved_matrix.hpp"

#include <numeric>

namespace h2 {

namespace {

// What one process keeps of the rows or the columns of K.
struct SideParts {
  TreeShape shape;
  Range user_range;
  Points in_tree{}, in_user{};
  Interactions pairs{};
  std::vector<PerBox<Basis>> bases{};
  std::vector<std::int32_t> sizes{}, ranks{}; // of all the bases, by box_key
};

// Reads the whole file before it builds anything, and trusts none of it.
class Loader {
public:
  Loader(const Comm &comm, Reader &in, const Header &header, Range rows, Range cols)
      : comm_(comm), in_(in), header_(header), leaf_depth_(static_cast<int>(header.leaf_depth)),
        near_depth_(static_cast<int>(header.near_depth)), format_{header.dim, header.has_blocks() ? 1 : 0, header.has_radius},
        partition_(read_partition()), user_rows_(rows),
        user_cols_(cols), rows_{header.rows, header.flipped ? cols : rows}, cols_{header.cols, header.flipped ? rows : cols}
  {
    in.together([&] {
      read_all_points();
      read_pairs();
      read_bases(rows_);
      if (!header.is_mirrored()) read_bases(cols_);
      if (header.has_blocks()) read_blocks();
      read_terms();
      in.finish();
    });
  }

  SavedMatrix build(const CompressionSettings &given)
  {
    const auto row_tree = make_tree(rows_), col_tree = header_.one_tree ? row_tree : make_tree(cols_);
    auto rows = make_side(row_tree, rows_), cols = header_.is_mirrored() ? nullptr : make_side(col_tree, cols_);
    std::shared_ptr<SavedKernel> saved;
    std::shared_ptr<const Kernel> kernel;
    if (header_.has_blocks())
      kernel = saved = std::make_shared<SavedKernel>(header_.symmetry, *rows, cols.get(), near_depth_, std::move(blocks_));
    else kernel = std::make_shared<NamedKernel>(static_cast<KernelName>(header_.kernel - 1), header_.length_scale, header_.dim);
    auto matrix = std::make_shared<Compressed>(kernel, header_.symmetry, std::move(rows), std::move(cols), near_depth_);
    if (saved) saved->allow_any_entry();
    CompressionSettings settings = header_.used;
    settings.storage = given.storage, settings.memory_limit = given.memory_limit;
    matrix->accuracy = header_.accuracy;
    choose_storage(*matrix, resolve(comm_, settings));

    Problem &problem = result_.problem;
    problem.format = format_, problem.targets = std::move(rows_.in_user), problem.sources = std::move(cols_.in_user);
    problem.row_block_size = header_.rows.block_size, problem.col_block_size = header_.cols.block_size;
    problem.one_set = header_.one_set, problem.kernel = kernel, problem.symmetry = header_.symmetry;
    result_.op.matrix = matrix, result_.op.flipped = header_.flipped, result_.op.factor = header_.factor;
    return std::move(result_);
  }

private:
  Index get_short(Index least, Index most, const char *what) { return in_.get_between<std::int32_t>(least, most, what); }
  bool owns(int depth, Index box) const { return partition_.owned(depth).contains(box); }

  Partition read_partition()
  {
    const int listed = work_depth(leaf_depth_), chunk_depth = chunk_depth_for(comm_, leaf_depth_);
    constexpr Real per_leaf = 40; // the bases and local factorizations, in units of a block
    const Real leaves = static_cast<Real>(box_count(leaf_depth_ - listed));
    const int finer = std::max(0, chunk_depth - listed), coarser = std::max(0, listed - chunk_depth);
    std::vector<Real> work(box_count(chunk_depth));
    in_.together([&] {
      for (Index box = 0; box < box_count(listed); ++box) {
        const auto blocks = static_cast<Real>(in_.get_between(0, std::numeric_limits<Index>::max(), "a box's work"));
        for (const Index chunk : each({box >> coarser << finer, box_count(finer)})) work[chunk] += blocks + per_leaf * leaves;
      }
    });
    return {comm_, chunk_depth, work};
  }

  void read_points(SideParts &side)
  {
    const Range positions = side.shape.positions(partition_.chunk_depth(), partition_.owned(partition_.chunk_depth()));
    const Index stride = format_.stride(), dim = format_.dim;
    side.in_tree = side.in_user = Points(stride);
    side.in_tree.reserve(positions.size);
    side.in_user.ids.assign(side.user_range.size, -1), side.in_user.records.resize(side.user_range.size * stride);
    std::vector<Real> record(stride);
    for (Index position = 0; position < side.shape.count; ++position) {
      const Index id = in_.get_between(0, side.shape.count - 1, "a point's number");
      in_.get(record.data(), dim);
      if (format_.data_width > 0) record[dim] = static_cast<Real>(position);
      if (format_.has_radius) record.back() = in_.get<Real>();
      in_.expect(std::all_of(record.begin(), record.end(), [](Real x) { return std::abs(x) <= 1e150; }) &&
                     (!format_.has_radius || record.back() >= 0),
                 "point ", id, " is out of range");
      if (positions.contains(position)) side.in_tree.append({record.data(), &id, 1, stride});
      if (!side.user_range.contains(id)) continue;
      const Index i = id - side.user_range.first;
      in_.expect(std::exchange(side.in_user.ids[i], id) < 0, "point ", id, " comes twice");
      std::copy(record.begin(), record.end(), side.in_user.records.begin() + i * stride);
    }
  }

  void read_all_points()
  {
    read_points(rows_);
    if (header_.one_tree) return void(cols_.in_user = rows_.in_user);
    read_points(cols_);
    for (Index i = 0; header_.one_set && i < rows_.in_tree.size(); ++i)
      in_.expect(rows_.in_tree.ids[i] == cols_.in_tree.ids[i] &&
                     std::equal(rows_.in_tree[i], rows_.in_tree[i] + format_.dim, cols_.in_tree[i]),
                 "its targets and sources are not one set");
  }

  std::vector<Index> read_list(int depth)
  {
    const Index count = get_short(0, box_count(depth), "the length of a list of boxes");
    in_.expect_room(count, 4, "boxes in a list");
    std::vector<Index> list;
    while (length(list) < count) list.push_back(get_short(list.empty() ? 0 : list.back() + 1, box_count(depth) - 1, "a box in a list"));
    return list;
  }

  static BoxLists join_lists(Range boxes, const std::vector<std::vector<Index>> &lists)
  {
    BoxLists joined(boxes.first);
    for (const std::vector<Index> &list : lists) {
      for (const Index member : list) joined.add(member);
      joined.end_list();
    }
    return joined;
  }

  // The columns' lists are the transposes of the rows'.
  void read_pairs()
  {
    for (int depth = 0; depth <= leaf_depth_; ++depth) {
      const Range touched = partition_.touched(depth);
      std::vector<std::vector<Index>> near(touched.size), far = near, near_of_cols = near, far_of_cols = near;
      for (Index t = 0; t < box_count(depth); ++t)
        for (const auto &[of_rows, of_cols] : {std::pair(&near, &near_of_cols), std::pair(&far, &far_of_cols)}) {
          std::vector<Index> list = read_list(depth);
          for (const Index s : list)
            if (touched.contains(s)) (*of_cols)[s - touched.first].push_back(t);
          if (touched.contains(t)) (*of_rows)[t - touched.first] = std::move(list);
        }
      in_.expect(!header_.is_mirrored() || (near == near_of_cols && far == far_of_cols), "its pairs of boxes are not symmetric");
      rows_.pairs.near.push_back(join_lists(touched, near)), rows_.pairs.far.push_back(join_lists(touched, far));
      cols_.pairs.near.push_back(join_lists(touched, near_of_cols)), cols_.pairs.far.push_back(join_lists(touched, far_of_cols));
      for (const Index t : each(touched)) check_pairs(depth, t);
    }
  }

  static bool holds(std::span<const Index> list, Index box) { return std::binary_search(list.begin(), list.end(), box); }

  // No entry may lie in two blocks.
  void check_pairs(int depth, Index t) const
  {
    const auto near = rows_.pairs.near[depth][t], far = rows_.pairs.far[depth][t];
    const auto has_near_parents = [&](Index s) { return depth == 0 || holds(rows_.pairs.near[depth - 1][t / 2], s / 2); };
    in_.expect(std::all_of(near.begin(), near.end(), has_near_parents) && std::all_of(far.begin(), far.end(), has_near_parents) &&
                   std::none_of(far.begin(), far.end(), [&](Index s) { return holds(near, s); }),
               "the blocks of box ", t, " at depth ", depth, " overlap");
  }

  void read_basis(Index size, Index rank, Basis &basis)
  {
    std::vector<bool> seen(size);
    for (Index i = 0; i < size; ++i) {
      basis.order.push_back(static_cast<int>(get_short(0, size - 1, "a point in a basis")));
      in_.expect(!seen[basis.order.back()], "a basis has a point twice");
      seen[basis.order.back()] = true;
    }
    in_.get(basis.weights.reshape(size - rank, rank).data, (size - rank) * rank);
  }

  void read_bases(SideParts &side)
  {
    side.sizes.resize(box_count(leaf_depth_ + 1)), side.ranks.resize(side.sizes.size()), side.bases.resize(leaf_depth_ + 1);
    for (int depth = leaf_depth_; depth >= 0; --depth) {
      side.bases[depth] = PerBox<Basis>(partition_, depth);
      for (Index box = 0; box < box_count(depth); ++box) {
        const Index key = box_key(depth, box);
        const Index size =
            depth == leaf_depth_ ? side.shape.positions(depth, box).size : Index{side.ranks[2 * key]} + side.ranks[2 * key + 1];
        side.sizes[key] = static_cast<std::int32_t>(get_short(size, size, "the size of a basis"));
        const Index rank = side.ranks[key] = static_cast<std::int32_t>(get_short(0, size, "the rank of a basis"));
        in_.expect_room((size - rank) * rank, sizeof(Scalar), "entries of a basis");
        if (owns(depth, box)) read_basis(size, rank, side.bases[depth][box]);
        else in_.skip(4 * size + (size - rank) * rank * Index{sizeof(Scalar)});
      }
    }
  }

  void read_block()
  {
    const auto depth = static_cast<int>(get_short(0, near_depth_, "a block's depth"));
    const Index t = get_short(0, box_count(depth) - 1, "a block's row"), s = get_short(0, box_count(depth) - 1, "a block's column");
    const bool near = get_short(0, depth == near_depth_ ? 1 : 0, "a block's kind") == 1, mirrored = header_.is_mirrored();
    const auto extent = [&](const SideParts &side, Index box) { return Index{(near ? side.sizes : side.ranks)[box_key(depth, box)]}; };
    const Index m = extent(rows_, t), n = extent(mirrored ? rows_ : cols_, s);
    in_.expect_room(m * n, sizeof(Scalar), "entries of a block");
    if (!owns(depth, t) && !(mirrored && owns(depth, s))) return in_.skip(m * n * Index{sizeof(Scalar)});
    const BoxLists &pairs = (near ? rows_.pairs.near : rows_.pairs.far)[depth];
    in_.expect((owns(depth, t) ? holds(pairs[t], s) : holds(pairs[s], t)) && !has_block(depth, t, s),
               "a block is repeated or out of place");
    in_.get(blocks_[block_key(depth, t, s)].reshape(m, n).data, m * n);
  }

  bool has_block(int depth, Index t, Index s) const
  {
    return blocks_.contains(block_key(depth, t, s)) || (header_.is_mirrored() && blocks_.contains(block_key(depth, s, t)));
  }

  void read_blocks()
  {
    const auto count = in_.get<Index>();
    in_.expect_room(count, 16, "blocks");
    for (Index block = 0; block < count; ++block) read_block();
    const auto expect_all = [&](int depth, const BoxLists &pairs) {
      for (const Index t : each(partition_.owned(depth)))
        for (const Index s : pairs[t]) in_.expect(has_block(depth, t, s), "a block is missing");
    };
    for (int depth = 0; depth <= near_depth_; ++depth) expect_all(depth, rows_.pairs.far[depth]);
    expect_all(near_depth_, rows_.pairs.near[near_depth_]);
  }

  template <class T = Scalar>
  std::vector<T> read_vector(Index size, Range kept)
  {
    std::vector<T> values(kept.size);
    in_.skip(kept.first * Index{sizeof(T)});
    in_.get(values.data(), kept.size);
    in_.skip((size - kept.end()) * Index{sizeof(T)});
    return values;
  }

  void read_terms()
  {
    const Index m = (header_.flipped ? header_.cols : header_.rows).count, n = (header_.flipped ? header_.rows : header_.cols).count;
    if (header_.has_left) result_.op.left = read_vector(m, user_rows_);
    if (header_.has_right) result_.op.right = read_vector(n, user_cols_);
    if (header_.has_diagonal) result_.op.diagonal = read_vector(m, user_rows_);
    if (header_.has_nuggets) result_.terms.nuggets = read_vector(m, user_rows_);
    if (header_.has_surplus) result_.terms.surplus = read_vector<Real>(m, user_rows_);
    const Index count = header_.has_sparse ? in_.get<Index>() : 0;
    in_.expect_room(count, 16 + sizeof(Scalar), "sparse entries");
    SparseEntry last{0, -1, 0};
    for (Index k = 0; k < count; ++k) {
      const Index row = in_.get_between(last.row, m - 1, "a sparse entry's row");
      const Index col = in_.get_between(row == last.row ? last.col + 1 : 0, n - 1, "a sparse entry's column");
      last = {row, col, in_.get<Scalar>()};
      if (user_rows_.contains(row)) result_.terms.sparse.push_back(last);
    }
  }

  std::shared_ptr<const ClusterTree> make_tree(SideParts &side) const
  {
    return std::make_shared<const ClusterTree>(partition_, side.shape, format_, std::move(side.in_tree), side.user_range.size,
                                               header_.one_set ? finest_depth(side.shape, leaf_depth_) : leaf_depth_);
  }

  std::unique_ptr<Side> make_side(const std::shared_ptr<const ClusterTree> &tree, SideParts &parts) const
  {
    auto side = std::make_unique<Side>(tree, std::move(parts.pairs));
    for (int depth = leaf_depth_; depth >= 0; --depth) {
      PerBox<Basis> bases(tree->partition(), depth); // which must not refer to our own partition
      for (const Index box : each(bases.owned())) bases[box] = std::move(parts.bases[depth][box]);
      side->set_bases(depth, std::move(bases));
    }
    return side;
  }

  Comm comm_;
  Reader &in_;
  const Header &header_;
  int leaf_depth_, near_depth_;
  PointFormat format_;
  Partition partition_;
  Range user_rows_, user_cols_; // of A
  SideParts rows_, cols_;
  SavedBlocks blocks_;
  SavedMatrix result_;
};

} // namespace

SavedMatrix load_contents(const Comm &comm, Reader &in, const Header &header, Range rows, Range cols, const CompressionSettings &settings)
{
  return Loader(comm, in, header, rows, cols).build(settings);
}

} // namespace h2
