// Products with the Galerkin operator: the carried blocks, and between embeddings the matrix's own blocks above the frontier.
#include "core/scratch.hpp"
#include "mat/galerkin/levels.hpp"

namespace h2 {

class GalerkinLevels::Product : public LevelOperator {
public:
  explicit Product(const GalerkinLevels &levels)
      : A_{.matrix = levels.A().matrix, .flipped = levels.A().flipped, .factor = levels.A().factor}, band_(levels.frontier_.band()),
        one_face_(levels.frontier_.has_one_face()), nugget_(levels.nugget_)
  {
    const std::vector<Index> cells = levels.tree().owned_in(levels.cut());
    PerCell<Range> unknowns(levels.tree().partition());
    for (const Index t : cells) {
      const Faces &faces = levels.frontier_[t];
      unknowns[t] = {own_size_, faces.size};
      own_size_ += faces.size;
      const auto part = [&](const Side &side, const Face &face) {
        const Range slots = side.slots(faces.cell, !faces.has_points);
        const Embedding &phi = faces.has_points ? face.on_points : face.on_skeleton;
        return Part{{slots.first + faces.offset, phi.cols()}, phi};
      };
      boxes_.push_back({unknowns[t], part(A_.cols(), faces.cols), one_face_ ? Part() : part(A_.rows(), faces.rows)});
    }
    list_blocks(levels, cells, unknowns);
    schedule_ = Schedule(size_, length(blocks_), [&](Index i, std::vector<Range> &ranges) { ranges = {blocks_[i].rows, blocks_[i].cols}; });
  }

  void multiply(bool transposed, ConstView X, View Y) const override
  {
    const Scratch x(X.rows, size_), y(X.rows, size_);
    const Range bare{own_size_, bare_size_};
    copy(X, x.columns(0, own_size_));
    set_zero(y);
    const auto feed = [&](View slots) {
      for_each_box([&](const Box &box) {
        const Part &part = part_of(box, transposed);
        part.phi.multiply(X.columns(box.unknowns), transposed && one_face_ ? Op::conjugate : Op::plain, slots.columns(part.slots));
      });
      copy(slots.columns(0, bare.size), x.columns(bare));
      exchange_.fetch(x, x);
      multiply_carried(transposed, x, y);
      exchange_.add_back(y, y);
    };
    const auto drain = [&](ConstView slots) {
      for_each_box([&](const Box &box) {
        const Part &part = part_of(box, !transposed);
        const Scratch sum(X.rows, part.slots.size);
        if (part.slots.end() <= bare.size) copy(y.columns(bare.first + part.slots.first, part.slots.size), sum);
        else set_zero(sum);
        add(A_.factor, slots.columns(part.slots), sum);
        part.phi.multiply(sum, !transposed && one_face_ ? Op::adjoint : Op::transpose, Y.columns(box.unknowns));
      });
    };
    A_.matrix->multiply_above(band_, transposed != A_.flipped, X.rows, feed, drain);
    add(1, y.columns(0, own_size_), Y);
    if (nugget_ > 0) add(nugget_, X, Y);
  }

  Index bytes() const override
  {
    Index sum = 0;
    for (const Box &box : boxes_) sum += box.cols.phi.bytes() + box.rows.phi.bytes();
    for (const Block &block : blocks_) sum += block.entries.bytes();
    return sum;
  }

private:
  struct Part {
    Range slots;
    Embedding phi;
  };
  struct Box {
    Range unknowns;
    Part cols, rows;
  };
  struct Block {
    Range rows, cols;
    bool mirrored;
    Matrix entries;
  };

  template <class Visit>
  void for_each_box(Visit &&visit) const
  {
    parallel_for(
        length(boxes_), [&](Index i) { visit(boxes_[i]); }, 16);
  }

  const Part &part_of(const Box &box, bool of_rows) const { return of_rows && !one_face_ ? box.rows : box.cols; }

  // The vectors hold the owned unknowns, then the owned points if any block has a bare leaf, then the ghosts of both.
  void list_blocks(const GalerkinLevels &levels, const std::vector<Index> &cells, PerCell<Range> &unknowns)
  {
    const ClusterTree &tree = levels.tree();
    std::vector<Index> boxes, leaves;
    for (const Index t : cells)
      for (const Carried &carried : levels.terms_[t].carried)
        if (carried.until < band_) (carried.is_bare ? leaves : boxes).push_back(carried.cell);
    bare_size_ = tree.comm().all(leaves.empty()) ? 0 : tree.positions().size;
    size_ = own_size_ + bare_size_;
    PerCell<Range> points(tree.partition());
    for (const Index t : tree.owned_in(A_.matrix->depths().leaves))
      points[t] = {own_size_ + tree.local_range(t).first, tree.local_range(t).size};
    std::vector<Mirror> mirrors;
    mirror_ranges(tree.partition(), boxes, unknowns, size_, mirrors);
    mirror_ranges(tree.partition(), leaves, points, size_, mirrors);
    exchange_ = Exchange(tree.comm(), own_size_ + bare_size_, mirrors);

    for (const Index t : cells) {
      const Terms &terms = levels.terms_[t];
      if (terms.diagonal.rows() > 0) blocks_.push_back({unknowns[t], unknowns[t], false, terms.diagonal});
      for (const Carried &carried : terms.carried) {
        if (carried.until >= band_) continue;
        const Range other = (carried.is_bare ? points : unknowns)[carried.cell];
        if (carried.incoming) blocks_.push_back({other, unknowns[t], false, copy_of(carried.block, Op::transpose)});
        else blocks_.push_back({unknowns[t], other, levels.mirrored_, carried.block});
      }
    }
  }

  void multiply_carried(bool transposed, ConstView x, View y) const
  {
    schedule_.run([&](std::span<const Index> group) {
      for (const Index i : group) {
        const Block &block = blocks_[i];
        if (!transposed || block.mirrored)
          multiply_add(1, x.columns(block.cols), block.entries, transposed ? Op::adjoint : Op::transpose, y.columns(block.rows));
        if (transposed || block.mirrored)
          multiply_add(1, x.columns(block.rows), block.entries, transposed ? Op::plain : Op::conjugate, y.columns(block.cols));
      }
    });
  }

  Operator A_; // with no vectors, which live in the boxes
  Index band_;
  bool one_face_;
  Real nugget_;
  Index own_size_ = 0, bare_size_ = 0, size_ = 0;
  std::vector<Box> boxes_;
  std::vector<Block> blocks_;
  Schedule schedule_;
  Exchange exchange_;
};

std::unique_ptr<LevelOperator> GalerkinLevels::make_operator() const
{
  return std::make_unique<Product>(*this);
}

} // namespace h2
