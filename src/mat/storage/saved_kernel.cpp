#include "mat/storage/saved_kernel.hpp"

#include <bit>

namespace h2 {

namespace {

int depth_of(Index key)
{
  return static_cast<int>(std::bit_width(static_cast<std::uint64_t>(key))) - 1;
}

Error out_of_reach()
{
  return {Fault::unsupported, "The entries of a loaded MATH2 lie with other processes, and reading entries is not collective. Use "
                              "MatConvert() to MATDENSE, or products"};
}

} // namespace

// One call of fill(): a descent of the block tree, with the rows and the columns in tree order.
class SavedKernel::Evaluation {
public:
  Evaluation(const SavedKernel &kernel, PointsView rows, PointsView cols, View out) : kernel_(kernel), out_(out)
  {
    for (int side = 0; const PointsView points : {rows, cols}) {
      std::vector<Asked> &asked = asked_[side++];
      for (Index i = 0; i < points.size; ++i) asked.push_back({static_cast<Index>(points[i][kernel.dim_]), i});
      std::sort(asked.begin(), asked.end(), [](const Asked &a, const Asked &b) { return a.position < b.position; });
    }
  }

  void run()
  {
    set_zero(out_); // for the pairs that were dropped
    descend({0, 0, 0, asked_[0]}, {1, 0, 0, asked_[1]});
  }

private:
  // The vectors p of some points, as rows. If all are unit vectors, only the place of each one's 1 is kept.
  struct Expansion {
    std::vector<Index> units;
    Matrix dense;

    bool is_dense() const { return units.empty(); }

    void write_to(View out) const
    {
      if (is_dense()) return copy(dense, out.columns(0, dense.cols()));
      for (Index i = 0; i < length(units); ++i) out(i, units[i]) = 1;
    }
  };
  struct Asked {
    Index position, place; // in tree order, and in the result
  };
  struct Part {
    int side, depth;
    Index box;
    std::span<const Asked> points;
  };

  const Box &box_of(const Part &part) const
  {
    const auto &known = kernel_.boxes_of(part.side).known;
    const auto box = known.find(box_key(part.depth, part.box));
    if (box == known.end()) throw out_of_reach();
    return box->second;
  }

  std::array<Part, 2> children(const Part &part) const
  {
    const Index middle = kernel_.boxes_of(part.side).shape.start(part.depth + 1, 2 * part.box + 1);
    const auto left = std::partition_point(part.points.begin(), part.points.end(), [&](const Asked &a) { return a.position < middle; }) -
                      part.points.begin();
    return {{{part.side, part.depth + 1, 2 * part.box, part.points.first(left)},
             {part.side, part.depth + 1, 2 * part.box + 1, part.points.subspan(left)}}};
  }

  void descend(const Part &t, const Part &s)
  {
    if (t.points.empty() || s.points.empty()) return;
    const Box &box = box_of(t);
    if (std::binary_search(box.far.begin(), box.far.end(), s.box)) return evaluate(t, s, Side::Set::skeleton);
    if (!std::binary_search(box.near.begin(), box.near.end(), s.box)) return;
    if (t.depth == kernel_.near_depth_) return evaluate(t, s, Side::Set::active);
    for (const Part &rows : children(t))
      for (const Part &cols : children(s)) descend(rows, cols);
  }

  Expansion in_active_points(const Part &part)
  {
    Expansion result;
    if (part.depth == kernel_.leaf_depth_) {
      const Index first = kernel_.boxes_of(part.side).shape.start(part.depth, part.box);
      for (const Asked &point : part.points) result.units.push_back(point.position - first);
      return result;
    }
    const Box &box = box_of(part);
    const std::array<Part, 2> halves = children(part);
    const auto is_dense = [&](const Part &half) { return !half.points.empty() && expand(half, Side::Set::skeleton).is_dense(); };
    const bool dense = is_dense(halves[0]) || is_dense(halves[1]);
    if (dense) result.dense = Matrix::zeros(length(part.points), box.basis.size());
    for (const Part &half : halves) {
      if (half.points.empty()) continue;
      const Expansion &below = expand(half, Side::Set::skeleton);
      const Index row = half.points.data() - part.points.data(), col = half.box % 2 == 0 ? 0 : box.first_child_rank;
      if (dense) below.write_to(result.dense.view().block(row, col, length(half.points), box.basis.size() - col));
      else
        for (const Index unit : below.units) result.units.push_back(col + unit);
    }
    return result;
  }

  Expansion in_skeleton(const Part &part)
  {
    const Expansion &active = expand(part, Side::Set::active);
    const Box &box = box_of(part);
    const Index count = length(part.points), rank = box.basis.rank();
    Expansion result;
    if (active.is_dense()) box.basis.gather(active.dense, false, result.dense.reshape(count, rank));
    else if (std::all_of(active.units.begin(), active.units.end(), [&](Index unit) { return box.places[unit] < rank; }))
      for (const Index unit : active.units) result.units.push_back(box.places[unit]);
    else {
      result.dense.reshape(count, rank);
      for (Index j = 0; j < rank; ++j)
        for (Index i = 0; i < count; ++i) {
          const Index place = box.places[active.units[i]];
          result.dense(i, j) = place >= rank ? box.basis.weights(place - rank, j) : Scalar(place == j ? 1 : 0);
        }
    }
    return result;
  }

  const Expansion &expand(const Part &part, Side::Set set)
  {
    const Index key = 4 * box_key(part.depth, part.box) + (part.side == 0 ? 0 : 2) + (set == Side::Set::active ? 0 : 1);
    if (const auto known = expansions_.find(key); known != expansions_.end()) return known->second;
    Expansion result = set == Side::Set::active ? in_active_points(part) : in_skeleton(part);
    return expansions_[key] = std::move(result);
  }

  void evaluate(const Part &t, const Part &s, Side::Set set)
  {
    const std::optional<Index> key = kernel_.find_block(t.depth, t.box, s.box);
    if (!key) throw out_of_reach();
    const bool mirrored = *key != block_key(t.depth, t.box, s.box), hermitian = kernel_.symmetry_ == Symmetry::hermitian;
    const Part &rows = mirrored ? s : t, &cols = mirrored ? t : s;
    const Expansion &left = expand(rows, set), &right = expand(cols, set);
    ConstView B = kernel_.blocks_.at(*key);
    if (left.is_dense()) h2::multiply(left.dense, B, Op::plain, half_.reshape(left.dense.rows(), B.cols)), B = half_;
    else if (right.is_dense()) {
      half_.reshape(length(left.units), B.cols);
      for (Index j = 0; j < B.cols; ++j)
        for (Index i = 0; i < half_.rows(); ++i) half_(i, j) = B(left.units[i], j);
      B = half_;
    }
    if (right.is_dense())
      h2::multiply(B, right.dense, hermitian ? Op::adjoint : Op::transpose, whole_.reshape(B.rows, right.dense.rows())), B = whole_;
    const bool rows_done = left.is_dense() || right.is_dense();
    for (Index j = 0; j < length(cols.points); ++j)
      for (Index i = 0; i < length(rows.points); ++i) {
        const Scalar value = B(rows_done ? i : left.units[i], right.is_dense() ? j : right.units[j]);
        if (mirrored) out_(cols.points[j].place, rows.points[i].place) = hermitian ? conjugate(value) : value;
        else out_(rows.points[i].place, cols.points[j].place) = value;
      }
  }

  const SavedKernel &kernel_;
  View out_;
  std::array<std::vector<Asked>, 2> asked_;
  std::unordered_map<Index, Expansion> expansions_;
  Matrix half_, whole_;
};

SavedKernel::SavedKernel(Symmetry symmetry, const Side &rows, const Side *cols, int near_depth, SavedBlocks blocks)
    : symmetry_(symmetry), partition_(rows.tree().partition()), dim_(rows.tree().format().dim), leaf_depth_(rows.leaf_depth()),
      near_depth_(near_depth), blocks_(std::move(blocks))
{
  copy_boxes(rows, boxes_[0]);
  if (cols != nullptr) copy_boxes(*cols, boxes_[1]);
  SavedKernel::acquire(rows.tree().points(), (cols != nullptr ? *cols : rows).tree().points());
  fetches_blocks_ = false;
}

void SavedKernel::copy_boxes(const Side &side, Boxes &boxes) const
{
  boxes.shape = side.tree().shape();
  for (int depth = 0; depth <= leaf_depth_; ++depth)
    for (const Index t : each(partition_.owned(depth))) {
      Box &box = boxes.known[box_key(depth, t)];
      box.basis = side.basis(depth, t);
      box.places.resize(box.basis.size());
      for (int place = 0; const int point : box.basis.order) box.places[point] = place++;
      if (depth < leaf_depth_) box.first_child_rank = side.basis(depth + 1, 2 * t).rank();
      if (depth > near_depth_) continue;
      const auto near = side.pairs().near[depth][t], far = side.pairs().far[depth][t];
      box.near.assign(near.begin(), near.end()), box.far.assign(far.begin(), far.end());
    }
}

void SavedKernel::fill(PointsView rows, PointsView cols, View block) const
{
  Evaluation(*this, rows, cols, block).run();
}

std::optional<Index> SavedKernel::find_block(int depth, Index t, Index s) const
{
  if (blocks_.contains(block_key(depth, t, s))) return block_key(depth, t, s);
  if (symmetry_ != Symmetry::none && blocks_.contains(block_key(depth, s, t))) return block_key(depth, s, t);
  return {};
}

int SavedKernel::owner(Index box) const
{
  return partition_.owner(depth_of(box), box - box_count(depth_of(box)));
}

void SavedKernel::on_return(std::function<void()> forget) const
{
  if (!loans_.empty()) loans_.back().push_back(std::move(forget));
}

void SavedKernel::end_loan() const
{
  for (const auto &forget : loans_.back()) forget();
  loans_.pop_back();
}

// All the boxes that hold any of the points.
void SavedKernel::acquire_boxes(int side, PointsView points) const
{
  Boxes &boxes = boxes_of(side);
  std::set<Index> holding;
  Range leaf;
  for (Index i = 0; i < points.size; ++i) {
    const auto position = static_cast<Index>(points[i][dim_]);
    for (Index depth = 0, box = 0; !leaf.contains(position); ++depth) {
      const int d = static_cast<int>(depth);
      holding.insert(box_key(d, box));
      if (d == leaf_depth_) leaf = boxes.shape.positions(d, box);
      else box = 2 * box + (position >= boxes.shape.start(d + 1, 2 * box + 1) ? 1 : 0);
    }
  }
  std::vector<Index> missing;
  for (const Index key : holding) {
    if (!boxes.known.contains(key)) missing.push_back(key), on_return([&boxes, key] { boxes.known.erase(key); });
    if (fetches_blocks_ && acquired_[side].insert(key).second) on_return([this, side, key] { acquired_[side].erase(key); });
  }
  partition_.comm().ask(
      missing, [&](Index key) { return owner(key); }, [&](Index key, Packer &out) { out(boxes.known.at(key)); },
      [&](Index key, Unpacker &in) { in(boxes.known[key]); });
}

void SavedKernel::acquire_blocks() const
{
  std::vector<Index> missing;
  for (const Index key : acquired_[0]) {
    const int depth = depth_of(key);
    const Index t = key - box_count(depth);
    const Box &box = boxes_[0].known.at(key);
    const auto consider = [&](Index s) {
      const bool mirror_comes_first =
          symmetry_ != Symmetry::none && s < t && acquired_[0].contains(box_key(depth, s)) && acquired_[1].contains(key);
      if (acquired_[1].contains(box_key(depth, s)) && !find_block(depth, t, s) && !mirror_comes_first)
        missing.push_back(block_key(depth, t, s));
    };
    std::for_each(box.far.begin(), box.far.end(), consider);
    if (depth == near_depth_) std::for_each(box.near.begin(), box.near.end(), consider);
  }
  const auto answer = [&](Index key, Packer &out) {
    const int depth = depth_of(key >> 32);
    const Index held = find_block(depth, (key >> 32) - box_count(depth), key & 0xffffffff).value_or(key);
    out(held, blocks_.at(held));
  };
  const auto receive = [&](Index, Unpacker &in) {
    const auto key = in.take<Index>();
    in(blocks_[key]);
    on_return([this, key] { blocks_.erase(key); });
  };
  constexpr Index at_once = 256; // messages are copied on their way
  for (Index done = 0, most = partition_.comm().max(length(missing)); done < most; done += at_once) {
    const auto at = [&](Index i) { return missing.begin() + std::min(i, length(missing)); };
    partition_.comm().ask(
        {at(done), at(done + at_once)}, [&](Index key) { return owner(key >> 32); }, answer, receive);
  }
}

void SavedKernel::acquire(PointsView rows, PointsView cols) const
{
  if (partition_.comm().size() == 1) return;
  acquire_boxes(0, rows), acquire_boxes(1, cols);
  if (fetches_blocks_) acquire_blocks();
}

Index SavedKernel::bytes() const
{
  Index sum = 0;
  for (const auto &[key, block] : blocks_) sum += block.bytes();
  for (const Boxes &boxes : boxes_)
    for (const auto &[key, box] : boxes.known) sum += box.basis.bytes() + 4 * box.basis.size() + 8 * (length(box.near) + length(box.far));
  return sum;
}

} // namespace h2
