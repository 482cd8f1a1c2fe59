#include "mat/galerkin_levels.hpp"
#include "tree/box_layout.hpp"

namespace h2 {

namespace {

class GalerkinOperator : public LevelOperator {
public:
  GalerkinOperator(const GalerkinForm &form, int depth, const PerBox<GalerkinBox> &boxes, std::vector<Index> carried_boxes)
      : form_(form), depth_(depth),
        layout_(
            form.A.rows().tree().partition(), depth, [&](Index box) { return boxes[box].size(); }, std::move(carried_boxes))
  {
    for (const Index t : each(boxes.owned())) {
      const GalerkinBox &box = boxes[t];
      boxes_.push_back({layout_.ranges[t], box.cols.on_active, box.rows.on_active});
      for (Index i = 0; i < length(box.carried.boxes); ++i) {
        const Index s = box.carried.boxes[i];
        blocks_.push_back({layout_.ranges[t], layout_.ranges[s], form.definite && s != t, box.carried.blocks[i]});
      }
    }
  }

  void multiply(bool transposed, ConstView X, View Y) const override
  {
    const View x = x_.reshape(X.rows, layout_.size), y = y_.reshape(X.rows, layout_.size);
    copy(X, x.columns(0, X.cols));
    set_zero(y.columns(X.cols, y.cols - X.cols));
    layout_.exchange.begin_fetch(x, x);
    multiply_implicit(transposed, X, y);
    layout_.exchange.end_fetch(x, x);
    for (const Block &block : blocks_) {
      if (!transposed || block.mirrored)
        multiply_add(1, x.columns(block.cols), block.entries, transposed ? Op::adjoint : Op::transpose, y.columns(block.rows));
      if (transposed || block.mirrored)
        multiply_add(1, x.columns(block.rows), block.entries, transposed ? Op::plain : Op::conjugate, y.columns(block.cols));
    }
    layout_.exchange.add_back(y, y);
    if (form_.nugget > 0) add(form_.nugget, X, y.columns(0, Y.cols));
    copy(y.columns(0, Y.cols), Y);
  }

  Index bytes() const override
  {
    Index sum = 0;
    for (const Box &box : boxes_) sum += box.cols.bytes() + box.rows.bytes();
    for (const Block &block : blocks_) sum += block.entries.bytes();
    return sum;
  }

private:
  struct Box {
    Range unknowns;
    Embedding cols, rows;
  };
  struct Block {
    Range rows, cols;
    bool mirrored;
    Matrix entries;
  };

  void multiply_implicit(bool transposed, ConstView X, View Y) const
  {
    const Operator &A = form_.A;
    const View in = in_.reshape(X.rows, (transposed ? A.rows() : A.cols()).active_span(depth_).size);
    const View out = out_.reshape(X.rows, (transposed ? A.cols() : A.rows()).active_span(depth_).size);
    const auto embedding = [&](const Box &box, bool of_rows) -> const Embedding & {
      return of_rows && !form_.one_face ? box.rows : box.cols;
    };
    for (Index at = 0; const Box &box : boxes_) {
      const Embedding &phi = embedding(box, transposed);
      phi.multiply(X.columns(box.unknowns), transposed && form_.one_face ? Op::conjugate : Op::plain, in.columns(at, phi.cols()));
      at += phi.cols();
    }
    A.matrix->multiply_from(depth_, transposed != A.flipped, in, out);
    if (A.factor != Scalar(1)) scale(A.factor, out);
    for (Index at = 0; const Box &box : boxes_) {
      const Embedding &phi = embedding(box, !transposed);
      phi.multiply(out.columns(at, phi.cols()), !transposed && form_.one_face ? Op::adjoint : Op::transpose, Y.columns(box.unknowns));
      at += phi.cols();
    }
  }

  GalerkinForm form_;
  int depth_;
  BoxLayout layout_;
  std::vector<Box> boxes_;
  std::vector<Block> blocks_;
  mutable Matrix x_, y_, in_, out_;
};

} // namespace

std::unique_ptr<LevelOperator> make_galerkin_operator(const GalerkinForm &form, int depth, const PerBox<GalerkinBox> &boxes,
                                                      std::vector<Index> carried_boxes)
{
  return std::make_unique<GalerkinOperator>(form, depth, boxes, std::move(carried_boxes));
}

} // namespace h2
