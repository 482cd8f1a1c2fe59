#include "mat/compressed.hpp"

#include "core/simd.hpp"
#include "sys/phases.hpp"

#include <array>

namespace h2 {

namespace {

// Blocks are joined or cut to tiles that stay in the second-level cache.
constexpr Index tile_rows = 384, tile_cols = 256, tile_entries = 32768;

} // namespace

Compressed::Compressed(std::shared_ptr<const Kernel> kernel, Symmetry symmetry, std::unique_ptr<Side> rows, std::unique_ptr<Side> cols,
                       int near_depth)
    : kernel_(std::move(kernel)), symmetry_(symmetry), rows_(std::move(rows)), cols_(std::move(cols)), near_depth_(near_depth)
{
  for (int depth = 0; depth <= near_depth; ++depth) list_blocks(depth, Side::Set::skeleton, rows_->pairs().far[depth]);
  list_blocks(near_depth, Side::Set::active, rows_->pairs().near[near_depth]);
  kernel_->acquire(rows_->points(), this->cols().points());
}

bool Compressed::applies(Index t, Index s) const
{
  // The two owners of a mirrored pair take turns, by a rule that keeps the children of a box together.
  return symmetry_ == Symmetry::none || t == s || (t > s) == ((t / 2 + s / 2) % 2 == 0);
}

void Compressed::list_blocks(int depth, Side::Set set, const BoxLists &pairs)
{
  Side &col_side = cols_ ? *cols_ : *rows_;
  const Range owned = rows_->tree().partition().owned(depth);
  std::vector<Index> wanted;
  for (const Index t : each(owned))
    for (const Index s : pairs[t])
      if (applies(t, s) && !owned.contains(s)) wanted.push_back(s);
  col_side.add_ghosts(depth, set, std::move(wanted));

  for (const Index t : each(owned)) {
    const Range all_rows = rows_->slots(depth, set, t);
    const Index strips = (all_rows.size + tile_rows - 1) / tile_rows;
    for (Index done = 0; done < all_rows.size;) {
      const Range strip{all_rows.first + done,
                        std::min(all_rows.size - done, round_up((all_rows.size + strips - 1) / strips, simd::padding))};
      const Index widest = std::min(tile_cols, tile_entries / strip.size / 4 * 4);
      for (const Index s : pairs[t]) {
        if (!applies(t, s)) continue;
        std::vector<Block> &blocks = owned.contains(s) ? local_blocks_ : ghost_blocks_;
        const bool mirrored = symmetry_ != Symmetry::none && s != t;
        for (Range left = col_side.slots(depth, set, s); left.size > 0;) {
          const Block *last = blocks.empty() ? nullptr : &blocks.back();
          const bool continues = last != nullptr && last->rows.first == strip.first && last->cols.end() == left.first &&
                                 last->mirrored == mirrored && last->depth == depth && last->cols.size < widest;
          if (!continues) blocks.push_back({strip, {left.first, 0}, depth, mirrored});
          const Index taken = std::min(left.size, widest - blocks.back().cols.size);
          blocks.back().cols.size += taken, entry_count_ += strip.size * taken;
          left = {left.first + taken, left.size - taken};
        }
      }
      done += strip.size;
    }
  }
}

Index Compressed::bytes() const
{
  return rows_->bytes() + (cols_ ? cols_->bytes() : 0) + Index{sizeof(Block)} * (length(local_blocks_) + length(ghost_blocks_)) +
         kernel_->bytes() + arena_.bytes() + x_.bytes() + y_.bytes();
}

void Compressed::store_blocks()
{
  const Timed timed(Phase::blocks);
  comm().together([&] {
    Scalar *next = arena_.take<Scalar>(entry_count_);
    for (std::vector<Block> *blocks : {&local_blocks_, &ghost_blocks_})
      for (Block &block : *blocks) {
        kernel_->fill(rows_->points().slice(block.rows), cols().points().slice(block.cols), {next, block.rows.size, block.cols.size});
        block.entries = next;
        next += block.rows.size * block.cols.size;
      }
  });
  stored_ = true;
}

ConstView Compressed::entries_of(const Block &block) const
{
  if (stored_) return {block.entries, block.rows.size, block.cols.size};
  const View entries = entries_.reshape(block.rows.size, block.cols.size);
  kernel_->fill(rows_->points().slice(block.rows), cols().points().slice(block.cols), entries);
  return entries;
}

void Compressed::apply_to_block(const Block &block, const Operands &operands) const
{
  const auto &[x, y, transposed] = operands;
  const ConstView entries = entries_of(block);
  if (!transposed) multiply_add(1, x.columns(block.cols), entries, Op::transpose, y.columns(block.rows));
  if (transposed || block.mirrored)
    multiply_add(1, x.columns(block.rows), entries, symmetry_ == Symmetry::hermitian ? Op::conjugate : Op::plain, y.columns(block.cols));
}

// The blocks of one range of rows, each read once for both its products. An unwanted product reads zeros or writes to a sink.
void Compressed::apply_to_vector([[maybe_unused]] std::span<const Block> strip, [[maybe_unused]] const Operands &operands) const
{
#ifndef PETSC_USE_COMPLEX
  const auto &[x, y, transposed] = operands;
  static const std::array<Real, tile_cols> zeros{};
  alignas(64) Real x_rows[tile_rows + simd::padding], y_rows[tile_rows + simd::padding], sink[tile_cols];
  const Range rows = strip.front().rows;
  const Index padded = round_up(rows.size, simd::padding);
  std::fill_n(x_rows, padded, 0.0), std::fill_n(y_rows, padded, 0.0);
  if (transposed || symmetry_ != Symmetry::none) std::copy_n(x.column(rows.first), rows.size, x_rows);
  for (const Block &block : strip) {
    const bool reaches_cols = transposed || block.mirrored;
    if (!reaches_cols) std::fill_n(sink, block.cols.size, 0.0);
    const BothWays v{transposed ? zeros.data() : x.column(block.cols.first), x_rows, y_rows,
                     reaches_cols ? y.column(block.cols.first) : sink};
    if (stored_) simd::multiply_both_ways(entries_of(block), v.x_cols, v.x_rows, v.y_rows, v.y_cols);
    else kernel_->multiply(rows_->points().slice(rows), cols().points().slice(block.cols), v);
    count_flops((block.mirrored ? 4.0 : 2.0) * static_cast<Real>(rows.size * block.cols.size));
  }
  if (!transposed) add(1, ConstView(y_rows, 1, rows.size), y.columns(rows));
#endif
}

void Compressed::apply_blocks(const std::vector<Block> &blocks, int depth, const Operands &operands) const
{
  const bool one_pass = !is_complex && operands.x.rows == 1 && (stored_ || kernel_->can_multiply());
  for (auto first = blocks.begin(); first != blocks.end() && first->depth <= depth;) {
    const auto last = std::find_if(
        first, blocks.end(), [&](const Block &block) { return block.rows.first != first->rows.first || block.depth != first->depth; });
    if (one_pass) apply_to_vector({first, last}, operands);
    else std::for_each(first, last, [&](const Block &block) { apply_to_block(block, operands); });
    first = last;
  }
}

void Compressed::multiply_from(int depth, bool transposed, ConstView X, View Y) const
{
  // A mirrored matrix is its own transpose, up to a conjugation.
  const Op around = transposed && symmetry_ == Symmetry::hermitian ? Op::conjugate : Op::plain;
  transposed = transposed && symmetry_ == Symmetry::none;
  const Side &in = transposed ? rows() : cols(), &out = transposed ? cols() : rows();
  const View x = x_.reshape(X.rows, in.points().size), y = y_.reshape(X.rows, out.points().size);
  const Exchange &ghosts = cols().ghosts(depth);
  const Index first_used = out.first_slot(depth);

  copy(X, x.columns(in.active_span(depth)), around);
  set_zero(y.columns(first_used, y.cols - first_used));
  in.pass_up(depth, symmetry_ == Symmetry::hermitian, x);

  std::optional<Error> failure; // of a callback; the exchanges must still be finished
  const auto apply = [&](const std::vector<Block> &blocks) {
    try {
      if (!failure) apply_blocks(blocks, depth, {x, y, transposed});
    } catch (...) {
      failure = current_error();
    }
  };
  if (!transposed) ghosts.begin_fetch(x, x);
  apply(local_blocks_);
  if (!transposed) ghosts.end_fetch(x, x);
  apply(ghost_blocks_);
  if (transposed || symmetry_ != Symmetry::none) ghosts.add_back(y, y);

  out.pass_down(depth, false, y);
  copy(y.columns(out.active_span(depth)), Y, around);
  if (!stored_ && !kernel_->is_built_in()) comm().agree(failure);
  else if (failure) throw Error(*failure);
}

} // namespace h2
