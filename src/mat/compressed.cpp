#include "mat/compressed.hpp"

#include "core/random.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

// A tile's vectors fit the first-level cache, and its entries the second.
constexpr Index tile_rows = 384, tile_cols = 256, tile_entries = 32768;
constexpr Index short_strip = 128;
constexpr std::array<Real, tile_cols> zeros{};

} // namespace

Compressed::Compressed(Form form, std::shared_ptr<const Kernel> kernel) : form_(std::move(form)), kernel_(std::move(kernel))
{
  list_blocks();
  cut_tiles();
  if (kernel_) kernel_->acquire(rows().points(), cols().points());
}

// Two processes take their mirrored pairs by turns.
bool Compressed::holds(Index t, Index s) const
{
  if (symmetry() == Symmetry::none) return true;
  const Partition &partition = rows().tree().partition();
  return partition.owner(t) == partition.owner(s) ? t >= s : (t > s) == (hash(std::min(t, s), std::max(t, s)) % 2 == 0);
}

Index Compressed::band_of(const Block &block) const
{
  return std::max(rows().tree().cell(block.row).parent_band, cols().tree().cell(block.pair.cell).parent_band);
}

void Compressed::list_blocks()
{
  std::vector<Index> skeletons, leaves;
  for (const Index t : each(rows().tree().owned()))
    for (const Pair &pair : pairs()[t]) {
      if (!pair.is_block() || !holds(t, pair.cell)) continue;
      blocks_.push_back({t, pair, rows().slots(t, pair.has_row_skeleton()), {}});
      if (!cols().tree().owns(pair.cell)) (pair.has_col_skeleton() ? skeletons : leaves).push_back(pair.cell);
    }
  (form_.cols ? form_.cols : form_.rows)->add_ghosts(std::move(skeletons), std::move(leaves));
  const Sharing *sharing = rows().sharing();
  for (Block &block : blocks_) {
    block.cols = cols().slots(block.pair.cell, block.pair.has_col_skeleton());
    const Cell &row = rows().tree().cell(block.row), &col = cols().tree().cell(block.pair.cell);
    block.repeats = sharing != nullptr && block.pair.link == Link::skeletons && row.band == col.band && block.rows.size > 0 &&
                    sharing->skeleton_of(row) != nullptr && sharing->skeleton_of(col) != nullptr;
    if (block.repeats)
      repeated_.add(*sharing, row, col, band_of(block), block.rows, block.cols, !form_.cols && block.row != block.pair.cell);
    else entry_count_ += block.rows.size * block.cols.size;
  }
  if (sharing != nullptr) comm().together([&] { repeated_.finish(sharing->kernel(), form_.cols != nullptr); });
  blocks_.shrink_to_fit();
}

std::vector<Compressed::Block *> Compressed::blocks_in_order_of_use()
{
  std::vector<std::pair<std::array<Index, 4>, Block *>> keyed;
  for (Block &block : blocks_)
    if (block.rows.size * block.cols.size > 0 && !block.repeats)
      keyed.push_back({{cols().tree().owns(block.pair.cell) ? 0 : 1, band_of(block), block.rows.first, block.cols.first}, &block});
  std::ranges::sort(keyed);
  std::vector<Block *> order;
  order.reserve(keyed.size());
  for (const auto &[key, block] : keyed) order.push_back(block);
  return order;
}

void Compressed::cut_tiles()
{
  const std::vector<Block *> order = blocks_in_order_of_use();
  const auto panel_of = [&](const Block *block) {
    return std::tuple(cols().tree().owns(block->pair.cell), band_of(*block), block->rows.first);
  };
  Index offset = 0;
  for (auto first = order.begin(); first != order.end();) {
    const auto panel = panel_of(*first);
    const auto last = std::find_if(first, order.end(), [&](const Block *block) { return panel_of(block) != panel; });
    const auto [is_local, band, first_row] = panel;
    std::vector<Tile> &tiles = (is_local ? local_tiles_ : ghost_tiles_).list;
    const Index height = (*first)->rows.size, strips = (height + tile_rows - 1) / tile_rows;
    const Index step = round_up((height + strips - 1) / strips, simd::padding), widest = std::min(tile_cols, tile_entries / step / 4 * 4);
    Index width = 0;
    for (Index done = 0; done < height; done += step) {
      const Range strip{first_row + done, std::min(step, height - done)};
      width = 0;
      for (const Block *block : std::span(first, last)) {
        const bool mirrored = symmetry() != Symmetry::none && block->pair.cell != block->row;
        for (Range left = block->cols; left.size > 0;) {
          const bool continues =
              width > 0 && tiles.back().cols.end() == left.first && tiles.back().mirrored == mirrored && tiles.back().cols.size < widest;
          if (!continues) tiles.push_back({strip, {left.first, 0}, band, mirrored, offset + width * height + done, height});
          const Index taken = std::min(left.size, widest - tiles.back().cols.size);
          tiles.back().cols.size += taken;
          width += taken;
          left = {left.first + taken, left.size - taken};
        }
      }
    }
    offset += width * height;
    first = last;
  }
  const Index shift = form_.cols ? rows().points().size : 0; // a product adds to one side only, but may be transposed
  for (Tiles *tiles : {&local_tiles_, &ghost_tiles_})
    tiles->schedule = Schedule(shift + cols().points().size, length(tiles->list), [&](Index i, std::vector<Range> &ranges) {
      const Tile &tile = tiles->list[i];
      ranges = {tile.rows, {shift + tile.cols.first, tile.cols.size}};
    });
}

const Compressed::Block *Compressed::find_block(Index t, Index s) const
{
  const auto key = [](const Block &block) { return std::pair(block.row, block.pair.cell); };
  const auto place = std::ranges::lower_bound(blocks_, std::pair(t, s), {}, key);
  return place != blocks_.end() && key(*place) == std::pair(t, s) ? &*place : nullptr;
}

Index Compressed::bytes() const
{
  Index sum = rows().bytes() + (form_.cols ? cols().bytes() : 0) + arena_.bytes() + Index{sizeof(Block)} * length(blocks_);
  sum += repeated_.bytes() + (rows().sharing() != nullptr ? rows().sharing()->bytes() : 0);
  for (const Tiles *tiles : {&local_tiles_, &ghost_tiles_}) sum += Index{sizeof(Tile)} * length(tiles->list) + tiles->schedule.bytes();
  for (const Index t : each(rows().tree().owned())) sum += Index{sizeof(Pair)} * length(pairs()[t]);
  return sum;
}

// A matrix that is mostly blocks may be exact, and stays so.
void Compressed::abridge_kernel()
{
  constexpr Real part_of_tolerance = 0.01, most_in_blocks = 0.1;
  const Real all = static_cast<Real>(rows().tree().point_count()) * static_cast<Real>(cols().tree().point_count());
  if (static_cast<Real>(comm().sum(entry_count_)) < most_in_blocks * all)
    abridged_ = kernel_->abridged(part_of_tolerance * accuracy.tolerance);
}

void Compressed::evaluate(const Block &block, View entries) const
{
  if (entries.count() > 0) block_kernel().fill(rows().points().slice(block.rows), cols().points().slice(block.cols), entries);
}

void Compressed::store_blocks(const std::function<void(const Block &, View)> &fill)
{
  const Timed timed(Phase::blocks);
  std::optional<ThreadsFor> threads;
  if (!fill) threads.emplace(*kernel_);
  comm().together([&] {
    Scalar *const start = arena_.take<Scalar>(entry_count_);
    const std::vector<Block *> order = blocks_in_order_of_use();
    entries_ = start;
    for (const Scalar *next = start; Block * block : order) block->entries = std::exchange(next, next + block->view().count());
    const Scoped alone(stays_alone, stays_alone || fill != nullptr);
    const auto store = [&](Index i) {
      const Block &block = *order[i];
      const View entries(start + (block.entries - start), block.rows.size, block.cols.size);
      fill ? fill(block, entries) : evaluate(block, entries);
    };
    parallel_for(length(order), store, 64);
  });
  stored_ = true;
}

void Compressed::apply_to_block(const Tile &tile, const Operands &operands) const
{
  const auto &[x, y, transposed] = operands;
  const Scratch evaluated(tile.rows.size, stored_ ? 0 : tile.cols.size);
  if (!stored_) block_kernel().fill(rows().points().slice(tile.rows), cols().points().slice(tile.cols), evaluated);
  const ConstView entries = stored_ ? ConstView(entries_ + tile.offset, tile.rows.size, tile.cols.size, tile.stride) : evaluated;
  if (!transposed) multiply_add(1, x.columns(tile.cols), entries, Op::transpose, y.columns(tile.rows));
  if (transposed || tile.mirrored)
    multiply_add(1, x.columns(tile.rows), entries, symmetry() == Symmetry::hermitian ? Op::conjugate : Op::plain, y.columns(tile.cols));
}

// The tiles of one range of rows, each read once for both its products. An unwanted product reads zeros or writes to a sink.
void Compressed::apply_to_vector([[maybe_unused]] const std::vector<Tile> &tiles, [[maybe_unused]] std::span<const Index> strip,
                                 [[maybe_unused]] const Operands &operands) const
{
#ifndef PETSC_USE_COMPLEX
  const auto &[x, y, transposed] = operands;
  alignas(64) Real x_rows[tile_rows + simd::padding], y_rows[tile_rows + simd::padding], sink[tile_cols];
  const Range range = tiles[strip.front()].rows;
  std::fill_n(x_rows, round_up(range.size, simd::padding), 0.0);
  std::fill_n(y_rows, round_up(range.size, simd::padding), 0.0);
  if (transposed || symmetry() != Symmetry::none) std::copy_n(x.column(range.first), range.size, x_rows);
  for (const Index i : strip) {
    const Tile &tile = tiles[i];
    const bool reaches_cols = transposed || tile.mirrored;
    if (!reaches_cols) std::fill_n(sink, tile.cols.size, 0.0);
    const BothWays v{transposed ? zeros.data() : x.column(tile.cols.first), x_rows, y_rows,
                     reaches_cols ? y.column(tile.cols.first) : sink};
    if (stored_)
      simd::multiply_both_ways({entries_ + tile.offset, range.size, tile.cols.size, tile.stride}, v.x_cols, v.x_rows, v.y_rows, v.y_cols);
    else block_kernel().multiply(rows().points().slice(range), cols().points().slice(tile.cols), v);
    count_flops((tile.mirrored ? 4.0 : 2.0) * static_cast<Real>(range.size * tile.cols.size));
  }
  if (!transposed) add(1, ConstView(y_rows, 1, range.size), y.columns(range));
#endif
}

// The same for a short strip of a symmetric kernel, whose loops then run along all its columns together.
void Compressed::apply_crosswise(const std::vector<Tile> &tiles, std::span<const Index> strip, const Operands &operands) const
{
  const Real *x = as_real(operands.x).data;
  Real *y = as_real(operands.y).data;
  const Range own = tiles[strip.front()].rows;
  const PointsView all = cols().points();
  const Scratch records(tile_rows, all.stride);
  alignas(64) Real x_long[tile_rows + simd::padding], y_long[tile_rows + simd::padding];
  Index ids[tile_rows];
  const Real *x_own = symmetry() != Symmetry::none ? x + own.first : zeros.data();
  for (auto next = strip.begin(); next != strip.end();) {
    const auto first = next;
    Index size = 0;
    for (; next != strip.end() && size + tiles[*next].cols.size <= tile_rows; size += tiles[*next++].cols.size) {
      const Range range = tiles[*next].cols;
      std::copy_n(all[range.first], range.size * all.stride, as_real(View(records)).data + size * all.stride);
      if (kernel_->traits.components > 1) std::copy_n(all.ids + range.first, range.size, ids + size);
      std::copy_n(x + range.first, range.size, x_long + size);
    }
    std::fill_n(x_long + size, simd::padding, 0.0);
    std::fill_n(y_long, size + simd::padding, 0.0);
    block_kernel().multiply({as_real(View(records)).data, ids, size, all.stride}, rows().points().slice(own),
                            {x_own, x_long, y_long, y + own.first});
    for (const Real *sums = y_long; const Index i : std::span(first, next)) {
      const Range range = tiles[i].cols;
      if (tiles[i].mirrored) simd::add(1, {sums, range.size, 1}, {y + range.first, range.size, 1});
      sums += range.size;
      count_flops((tiles[i].mirrored ? 4.0 : 2.0) * static_cast<Real>(own.size * range.size));
    }
  }
}

void Compressed::apply_tiles(const Tiles &tiles, Index band, const Operands &operands) const
{
  const bool one_pass = !is_complex && operands.x.rows == 1 && (stored_ || kernel_->traits.multiplies);
  const bool may_turn = one_pass && !stored_ && !operands.transposed && kernel_->traits.symmetric;
  const std::vector<Tile> &list = tiles.list;
  std::optional<ThreadsFor> threads;
  if (!stored_) threads.emplace(*kernel_);
  tiles.schedule.run([&](std::span<const Index> group) {
    for (auto first = group.begin(); first != group.end() && list[*first].band < band;) {
      const Tile &head = list[*first];
      const auto last =
          std::find_if(first, group.end(), [&](Index i) { return list[i].rows.first != head.rows.first || list[i].band != head.band; });
      if (may_turn && head.rows.size < short_strip) apply_crosswise(list, {first, last}, operands);
      else if (one_pass) apply_to_vector(list, {first, last}, operands);
      else std::for_each(first, last, [&](Index i) { apply_to_block(list[i], operands); });
      first = last;
    }
  });
}

bool Compressed::has_blocks_above(Index band) const
{
  const auto has_none = [&](const Tiles &tiles) { return tiles.list.empty() || tiles.list.front().band >= band; };
  return !comm().all(has_none(local_tiles_) && has_none(ghost_tiles_) && repeated_.lowest_band() >= band);
}

void Compressed::multiply(bool transposed, ConstView X, View Y) const
{
  multiply_above(
      largest_index, transposed, X.rows, [&](View x) { copy(X, x.columns(0, X.cols)); },
      [&](ConstView y) { copy(y.columns(0, Y.cols), Y); });
}

void Compressed::multiply_above(Index band, bool transposed, Index width, const std::function<void(View)> &feed,
                                const std::function<void(ConstView)> &drain) const
{
  // A mirrored matrix is its own transpose, up to a conjugation.
  const bool conjugated = transposed && symmetry() == Symmetry::hermitian;
  transposed = transposed && symmetry() == Symmetry::none;
  const Side &in = transposed ? rows() : cols(), &out = transposed ? cols() : rows();
  const Scratch x(width, in.points().size), y(width, out.points().size);
  const Exchange &ghosts = cols().ghosts();
  const Index first = out.first_slot(band);
  const View used_x = x.columns(first, conjugated ? x.cols - first : 0), used_y = y.columns(first, y.cols - first);

  feed(x);
  copy(used_x, used_x, Op::conjugate);
  set_zero(used_y);
  in.pass_up(band, symmetry() == Symmetry::hermitian, x);

  std::optional<Error> failure; // of a callback; the exchanges must still be finished
  const auto apply = [&](const Tiles &tiles) {
    try {
      if (!failure) apply_tiles(tiles, band, {x, y, transposed});
    } catch (...) {
      failure = current_error();
    }
  };
  if (!transposed) ghosts.begin_fetch(x, x);
  apply(local_tiles_);
  if (!transposed) ghosts.end_fetch(x, x);
  apply(ghost_tiles_);
  repeated_.apply(band, transposed, x, y);
  if (transposed || symmetry() != Symmetry::none) ghosts.add_back(y, y);

  out.pass_down(band, y);
  if (conjugated) copy(used_y, used_y, Op::conjugate);
  drain(y);
  if (!stored_ && !kernel_->traits.built_in) comm().agree(failure);
  else if (failure) throw Error(*failure);
}

} // namespace h2
