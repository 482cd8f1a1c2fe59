#include "exec/plan.hpp"
#include "exec/set_up.hpp"

namespace h2::exec {

namespace {

Scalar conjugate_if(bool condition, Scalar value)
{
  return condition ? conjugate(value) : value;
}

std::vector<Index> listed(const Places &places)
{
  std::vector<Index> slots;
  for (const Range range : places.ranges)
    for (const Index slot : each(range)) slots.push_back(slot);
  slots.insert(slots.end(), places.slots.begin(), places.slots.end());
  return slots;
}

Matrix dense_basis(const Bases::Basis &basis)
{
  Matrix P = Matrix::zeros(basis.large.size, basis.small.size);
  for (Index j = 0; j < basis.matrix.cols; ++j)
    for (Index i = 0; i < basis.matrix.rows; ++i) P(basis.rows != nullptr ? basis.rows[i] : i, j) = basis.matrix(i, j);
  for (Index j = 0; j < length(basis.picks); ++j) P(basis.picks[j], basis.first_pick + j) = 1;
  return P;
}

Matrix dense_tile(const Tiles &tiles, Index number, const std::vector<Index> &cols)
{
  const Tiles::Tile &tile = tiles.list[number];
  if (tiles.entries != nullptr) return Matrix(ConstView(tiles.entries + tile.offset, tile.rows.size, tile.width, tile.stride));
  Points rows(tiles.shifts.empty() ? tiles.row_points->view().slice(tile.rows) : tiles.row_points->view());
  for (Index i = 0; !tiles.shifts.empty() && i < length(rows.records); ++i) rows.records[i] += tiles.shifts[number][i % rows.stride];
  Points columns(tiles.col_points->stride);
  columns.append(*tiles.col_points, cols);
  Matrix B(rows.size(), columns.size());
  tiles.kernel->fill(rows, columns, B);
  return B;
}

// The steps, for one block of slots.
struct Definitions {
  View z;

  void add_entry(Index to, Scalar entry, Index from) const
  {
    for (Index w = 0; w < z.rows; ++w) z(w, to) += entry * z(w, from);
  }

  // The slots from `to` on gain alpha op(A) times those from `from` on.
  void add_product(Index to, Real alpha, ConstView A, Op op, Index from) const
  {
    for (Index j = 0; j < A.cols; ++j)
      for (Index i = 0; i < A.rows; ++i)
        add_entry(to + (transposes(op) ? j : i), alpha * conjugate_if(conjugates(op), A(i, j)), from + (transposes(op) ? i : j));
  }

  void operator()(const OnHost &) const {}
  void operator()(const Clear &step) const { set_zero(z.columns(step.slots)); }

  void operator()(const Scale &step) const
  {
    for (Index j = 0; j < step.slots.size; ++j) scale(step.factors[j], z.columns(step.slots.first + j, 1));
  }

  void operator()(const Move &step) const
  {
    for (const auto &[from, to] : step.batch->list)
      if (step.transposed) add(1, z.columns(step.from + to, from.size), z.columns(step.to + from.first, from.size));
      else copy(z.columns(step.from + from.first, from.size), z.columns(step.to + to, from.size), Op::plain);
  }

  void operator()(const Interpolate &step) const
  {
    for (const Bases::Basis &basis : step.batch->list) {
      const Index large = step.vector + basis.large.first, small = step.vector + basis.small.first;
      if (transposes(step.op)) set_zero(z.columns(small, basis.small.size));
      add_product(transposes(step.op) ? small : large, 1, dense_basis(basis), step.op, transposes(step.op) ? large : small);
      if (step.complements == none || basis.complement == 0) continue;
      const Matrix kept(z.columns(large, basis.large.size));
      add_product(large, -1, basis.matrix, step.op == Op::adjoint ? Op::plain : Op::conjugate, small);
      add_product(step.complements + basis.large.first, basis.complement, Matrix::identity(kept.cols()), Op::plain, large);
      add_product(step.complements + basis.small.first, -basis.complement, basis.matrix, step.op, large);
      copy(kept, z.columns(large, kept.cols()));
    }
  }

  void operator()(const AddTiles &step) const
  {
    const auto add_at = [&](Index row, Index col, Scalar entry) {
      add_entry(step.to + (step.transposed ? col : row), entry, step.from + (step.transposed ? row : col));
    };
    for (Index number = 0; number < step.count; ++number) {
      const Tiles::Tile &tile = step.batch->list[number];
      const std::vector<Index> cols = listed({step.batch->parts_of(tile, tile.width)});
      const Matrix B = dense_tile(*step.batch, number, cols);
      for (Index j = 0; j < B.cols(); ++j)
        for (Index i = 0; i < B.rows(); ++i) {
          add_at(tile.rows.first + i, cols[j], B(i, j));
          if (j < tile.mirrored) add_at(cols[j], tile.rows.first + i, conjugate_if(step.batch->hermitian, B(i, j)));
        }
    }
  }

  void operator()(const AddRepeats &step) const
  {
    for (const auto &[matrix, transposed, from, to] : step.batch->groups) {
      const Matrix whole = matrix->is_factored ? product(matrix->left, matrix->right, Op::transpose) : matrix->left;
      for (Index i = 0; i < length(to); ++i)
        add_product(step.to + to[i].first, 1, whole, transposed ? Op::transpose : Op::plain, step.from + from[i].first);
    }
  }

  void operator()(const AddTerms &step) const
  {
    const Terms &terms = *step.batch;
    for (const Terms::Term &term : terms.list) {
      const std::vector<Index> slots = listed(terms.places_of(term));
      for (Index i = 0; i < term.rows; ++i)
        for (Index j = 0; j < term.rows; ++j) {
          Scalar entry = 0;
          for (Index p = 0; p < term.cols; ++p)
            entry +=
                terms.entry(term, term.left, i, p) * term.scales[p] * conjugate_if(terms.hermitian, terms.entry(term, term.right, j, p));
          add_entry(step.to + slots[step.transposed ? j : i], entry, step.from + slots[step.transposed ? i : j]);
        }
    }
  }

  void operator()(const Solve &step) const
  {
    const ConstView first = step.transposed ? step.batch->upper : step.batch->lower;
    const ConstView second = step.transposed ? step.batch->lower : step.batch->upper;
    for (const Range range : step.batch->list) {
      const Index at = step.vector + range.first;
      for (Index i = 0; i < range.size; ++i) {
        for (Index j = 0; j < i; ++j) add_entry(at + i, -first(i, j), at + j);
        scale(1.0 / first(i, i), z.columns(at + i, 1));
      }
      for (Index i = range.size - 1; i >= 0; --i) {
        for (Index j = i + 1; j < range.size; ++j) add_entry(at + i, -second(j, i), at + j);
        scale(1.0 / second(i, i), z.columns(at + i, 1));
      }
    }
  }
};

class Reference : public Executor {
  struct Loops : Program {
    void run(const Plan &plan, Index step, View slots) override { std::visit(Definitions{slots}, plan.steps[step]); }
  };

  std::string name() const override { return "reference"; }
  const VectorOps &vectors() const override { return cpu().vectors(); }
  const SetUpOps &set_up() const override { return plain_set_up(); }

  Program &prepare(const Plan &, Index) const override
  {
    static Loops loops;
    return loops;
  }
};

} // namespace

const Executor &reference()
{
  static const Reference executor;
  return executor;
}

} // namespace h2::exec
