#include "mat/compressed.hpp"

#include "core/random.hpp"
#include "sys/execution.hpp"
#include "sys/phases.hpp"

#include <numeric>

namespace h2 {

constexpr Index cells_a_task = 256;

Compressed::Compressed(Form form, std::shared_ptr<const Kernel> kernel) : form_(std::move(form)), kernel_(std::move(kernel))
{
  list_blocks();
  cut_tiles();
  plan_products();
  if (kernel_) kernel_->acquire(rows().points(), cols().points());
}

void Compressed::set_kernel(std::shared_ptr<const Kernel> kernel)
{
  if (kernel == kernel_) return;
  kernel_ = std::move(kernel);
  plan_products();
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
  const Range owned = rows().tree().owned();
  const auto for_each_held = [&](Index i, auto &&visit) {
    for (const Pair &pair : pairs()[owned.first + i])
      if (pair.is_block() && holds(owned.first + i, pair.cell)) visit(pair);
  };
  std::vector<Index> firsts(owned.size + 1), skeletons, leaves;
  const auto count = [&](Index i) { for_each_held(i, [&](const Pair &) { ++firsts[i + 1]; }); };
  parallel_for(owned.size, count, cells_a_task);
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  for (Index i = 0; i < owned.size && comm().size() > 1; ++i)
    for_each_held(i, [&](const Pair &pair) {
      if (!cols().tree().owns(pair.cell)) (pair.has_col_skeleton() ? skeletons : leaves).push_back(pair.cell);
    });
  (form_.cols ? form_.cols : form_.rows)->add_ghosts(std::move(skeletons), std::move(leaves));

  resize_on_threads(blocks_, firsts.back());
  const Sharing *sharing = rows().sharing();
  const auto fill = [&](Index i) {
    const Index t = owned.first + i;
    for_each_held(i, [&, place = firsts[i]](const Pair &pair) mutable {
      Block &block = blocks_[place++];
      block = {t, pair, rows().slots(t, pair.has_row_skeleton()), cols().slots(pair.cell, pair.has_col_skeleton())};
      const Cell &row = rows().tree().cell(t), &col = cols().tree().cell(pair.cell);
      block.repeats = sharing != nullptr && pair.link == Link::skeletons && row.band == col.band && block.rows.size > 0 &&
                      sharing->skeleton_of(row) != nullptr && sharing->skeleton_of(col) != nullptr;
    });
  };
  parallel_for(owned.size, fill, cells_a_task);
  if (sharing != nullptr) comm().together([&] { list_repeats(*sharing); });
}

void Compressed::list_repeats(const Sharing &sharing)
{
  constexpr Index grain = 4096;
  const std::vector<RepeatedBlocks::Uses> parts = list_of_runs(length(blocks_), grain, [&](Range run) {
    RepeatedBlocks::Uses uses;
    for (const Block &block : std::span(blocks_).subspan(run.first, run.size))
      if (block.repeats)
        uses.add(sharing, rows().tree().cell(block.row), cols().tree().cell(block.pair.cell), band_of(block), block.rows, block.cols,
                 !form_.cols && block.row != block.pair.cell);
    return uses;
  });
  repeated_.build(sharing.kernel(), parts, form_.cols != nullptr);
}

// In a panel, the block on the diagonal is last.
std::vector<Compressed::Panel> Compressed::panels_in_order_of_use()
{
  const Range owned = rows().tree().owned();
  std::vector<std::vector<Panel>> parts = list_of_runs(owned.size, cells_a_task, [&](Range run) {
    const auto first_of = [&](Index i) { return std::ranges::lower_bound(blocks_, owned.first + i, {}, &Block::row); };
    std::vector<std::tuple<std::array<Index, 3>, Index, Block *>> keyed;
    for (Block &block : std::span(first_of(run.first), first_of(run.end()))) {
      if (block.rows.size * block.cols.size == 0 || block.repeats) continue;
      const Index place = symmetry() != Symmetry::none && block.pair.cell == block.row ? largest_index : block.cols.first;
      keyed.push_back({{cols().tree().owns(block.pair.cell) ? 0 : 1, band_of(block), block.rows.first}, place, &block});
    }
    std::ranges::sort(keyed);
    std::vector<Panel> part;
    for (const auto &[key, place, block] : keyed) {
      if (part.empty() || part.back().key != key) part.push_back({key, {}});
      part.back().blocks.push_back(block);
    }
    return part;
  });
  std::vector<Panel> panels;
  for (std::vector<Panel> &part : parts) std::ranges::move(part, std::back_inserter(panels));
  std::ranges::sort(panels, {}, &Panel::key);
  return panels;
}

void Compressed::cut_tiles()
{
  std::vector<Range> columns;
  for (const auto &[key, blocks] : panels_in_order_of_use()) {
    BandedTiles &own = key[0] == 0 ? local_ : with_ghosts_;
    const Index start = entry_count_;
    Index mirrored = 0;
    columns.clear();
    for (const Block *block : blocks) {
      columns.push_back(block->cols);
      mirrored += symmetry() != Symmetry::none && block->pair.cell != block->row ? 1 : 0;
      entry_count_ += block->view().count();
    }
    own.first_of_band.try_emplace(key[1], length(own.tiles.list));
    own.tiles.add_panel(blocks[0]->rows, columns, mirrored, start);
  }
}

Index Compressed::BandedTiles::count_below(Index band) const
{
  const auto next = first_of_band.lower_bound(band);
  return next != first_of_band.end() ? next->second : length(tiles.list);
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
  sum += local_.tiles.bytes() + with_ghosts_.tiles.bytes();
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
  plan_products();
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
    std::vector<Block *> order;
    for (const Panel &panel : panels_in_order_of_use()) order.insert(order.end(), panel.blocks.begin(), panel.blocks.end());
    entries_ = start;
    for (const Scalar *next = start; Block * block : order) block->entries = std::exchange(next, next + block->view().count());
    const Scoped alone(stays_alone, stays_alone || fill != nullptr);
    const auto store = [&](Index i) {
      const Block &block = *order[i];
      const View entries(start + (block.entries - start), block.rows.size, block.cols.size);
      fill ? fill(block, entries) : evaluate(block, entries);
    };
    parallel_for(length(order), store, 16);
  });
  stored_ = true;
  plan_products();
}

bool Compressed::has_blocks_above(Index band) const
{
  return !comm().all(local_.count_below(band) + with_ghosts_.count_below(band) == 0 && repeated_.lowest_band() >= band);
}

exec::Plan Compressed::plan_above(Index band, bool transposed) const
{
  const bool hermitian = symmetry() == Symmetry::hermitian, one_way = symmetry() == Symmetry::none;
  const Side &in = transposed ? rows() : cols(), &out = transposed ? cols() : rows();
  exec::Plan plan;
  const Range x{plan.take_slots(in.points().size), in.points().size}, y{plan.take_slots(out.points().size), out.points().size};
  plan.input = x;
  plan.output = y;
  const auto add_tiles = [&](const BandedTiles &own) {
    plan.steps.emplace_back(exec::AddTiles{&own.tiles, own.count_below(band), transposed, x.first, y.first});
  };
  const Index first = out.first_slot(band);
  plan.steps.emplace_back(exec::Clear{{y.first + first, y.size - first}});
  in.plan_up(plan, band, hermitian && !transposed, x.first);
  if (!one_way || !transposed) plan_begin_fetch(plan, cols().ghosts(), x);
  add_tiles(local_);
  if (!one_way || !transposed) plan_end_fetch(plan, cols().ghosts(), x);
  add_tiles(with_ghosts_);
  repeated_.plan(plan, band, transposed && one_way, x.first, y.first); // they are real
  if (!one_way || transposed) plan_add_back(plan, cols().ghosts(), y);
  out.plan_down(plan, band, hermitian && transposed, y.first);
  return plan;
}

// After each change to where the entries come from.
void Compressed::plan_products()
{
  for (exec::Tiles *tiles : {&local_.tiles, &with_ghosts_.tiles}) {
    tiles->hermitian = symmetry() == Symmetry::hermitian;
    tiles->entries = entries_;
    tiles->kernel = abridged_ ? abridged_.get() : kernel_.get();
    tiles->row_points = &rows().slot_points();
    tiles->col_points = &cols().slot_points();
  }
  for (const bool transposed : {false, true}) {
    exec::Plan &plan = plans_[transposed ? 1 : 0];
    plan = plan_above(largest_index, transposed);
    const Range x = plan.input;
    plan.input.size = (transposed ? rows() : cols()).tree().positions().size;
    plan.output.size = (transposed ? cols() : rows()).tree().positions().size;
    plan.steps.emplace(plan.steps.begin(), exec::Clear{{plan.input.end(), x.size - plan.input.size}});
  }
}

void Compressed::multiply(bool transposed, ConstView X, View Y) const
{
  multiply(
      transposed, X.rows, [&](View x) { copy(X, x); }, [&](ConstView y) { copy(y, Y); });
}

void Compressed::multiply(bool transposed, Index width, const exec::Plan::Feed &feed, const exec::Plan::Drain &drain) const
{
  execute(comm(), plan(transposed), may_fail(), width, feed, drain);
}

} // namespace h2
