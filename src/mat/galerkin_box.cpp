#include "mat/galerkin_box.hpp"

namespace h2 {

Embedding Embedding::identity(Index n)
{
  Embedding result;
  result.rows_ = result.cols_ = n;
  return result;
}

Index Embedding::bytes() const
{
  Index sum = 0;
  for (const Matrix &piece : pieces_) sum += piece.bytes();
  return sum;
}

Matrix Embedding::dense() const
{
  if (is_identity()) return Matrix::identity(rows_);
  Matrix result = Matrix::zeros(rows_, cols_);
  for (Index i = 0, j = 0; const Matrix &piece : pieces_) {
    copy(piece, result.view().block(i, j, piece.rows(), piece.cols()));
    i += piece.rows(), j += piece.cols();
  }
  return result;
}

void Embedding::append(Embedding other)
{
  if (is_identity() != other.is_identity())
    for (Embedding *part : {this, &other})
      if (part->is_identity() && part->rows_ > 0) part->pieces_.push_back(Matrix::identity(part->rows_));
  std::move(other.pieces_.begin(), other.pieces_.end(), std::back_inserter(pieces_));
  rows_ += other.rows_, cols_ += other.cols_;
}

void Embedding::multiply(ConstView X, Op op, View Y) const
{
  if (is_identity()) return copy(X, Y);
  for (Index from = 0, to = 0; const Matrix &piece : pieces_) {
    const Index in = transposes(op) ? piece.cols() : piece.rows(), out = transposes(op) ? piece.rows() : piece.cols();
    h2::multiply(X.columns(from, in), piece, op, Y.columns(to, out));
    from += in, to += out;
  }
}

const Matrix *CarriedBlocks::find(Index box) const
{
  const auto place = std::find(boxes.begin(), boxes.end(), box);
  return place == boxes.end() ? nullptr : &blocks[place - boxes.begin()];
}

Matrix &CarriedBlocks::at(Index box, Index rows, Index cols)
{
  if (const Matrix *present = find(box)) return blocks[present - blocks.data()];
  boxes.push_back(box);
  return blocks.emplace_back(Matrix::zeros(rows, cols));
}

} // namespace h2
