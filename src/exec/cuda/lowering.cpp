#include "exec/cuda/lowering.hpp"

#include "exec/cuda/entries.hpp"
#include "exec/cuda/panels.hpp"

namespace h2::exec::cuda {

namespace {

auto block_each(Index jobs)
{
  return [jobs](Index) { return jobs; };
}

auto block_each_vector(Index jobs)
{
  return [jobs](Index width) { return jobs * width; };
}

auto thread_each_value(Index slots)
{
  return [slots](Index width) { return blocks_for(slots * width); };
}

} // namespace

// A list of slots, which the device writes out from its ranges.
class SlotList {
public:
  Index size() const { return size_; }
  Range bounds() const { return {lowest_, end_ - lowest_}; }

  void append(std::span<const Range> ranges)
  {
    for (const Range range : ranges) {
      ranges_.push_back(
          {static_cast<std::uint32_t>(range.first), static_cast<std::uint32_t>(range.size), static_cast<std::uint32_t>(size_)});
      size_ += range.size;
      lowest_ = std::min(lowest_, range.first);
      end_ = std::max(end_, range.end());
    }
  }

  Array<std::uint32_t> write_out(Holdings &held) const
  {
    in_32_bits(std::max(size_, end_));
    Holdings passing(held.memory());
    const ListRanges step{passing.copy(ranges_), held.take<std::uint32_t>(size_)};
    held.memory().launch(step, blocks_for(length(ranges_) * ListRanges::threads));
    return step.list;
  }

private:
  std::vector<ListRanges::Job> ranges_;
  Index size_ = 0, lowest_ = largest_index, end_ = 0;
};

template <class Arguments, class Blocks>
Launch Lowering::launch(const Arguments &arguments, Blocks blocks) const
{
  return [&memory = held_.memory(), arguments, blocks](const Slots &slots) { memory.launch(arguments, blocks(slots.width), slots); };
}

Launch Lowering::lower(const Step &step)
{
  return std::visit([this](const auto &own) { return launch_of(own); }, step);
}

Launch Lowering::pack(std::span<const Range> ranges, bool back)
{
  std::vector<MoveSlots::Job> jobs;
  Index end = buffer_;
  for (const Range range : ranges) {
    jobs.push_back({back ? end : range.first, back ? range.first : end, range.size});
    end += range.size;
  }
  need_buffer(end - buffer_);
  return launch(MoveSlots{held_.copy(jobs), false}, block_each(length(jobs)));
}

// A stable sort keeps each slot's sums in their order.
Launch Lowering::then_gather(Launch sums, Array<std::uint32_t> targets, Range bounds, Index to)
{
  if (targets.size == 0) return sums;
  Holdings passing(held_.memory());
  const auto [sources, sorted] = held_.sort(targets, bounds.end(), passing);
  const FindFirsts search{sorted, held_.take<std::uint32_t>(bounds.size + 1), bounds.first};
  held_.memory().launch(search, blocks_for(bounds.size + 1));
  need_buffer(targets.size);
  const Launch gather = launch(GatherSums{search.firsts, sources, to + bounds.first, buffer_}, thread_each_value(bounds.size));
  return [sums = std::move(sums), gather](const Slots &slots) {
    sums(slots);
    gather(slots);
  };
}

Launch Lowering::launch_of(const OnHost & /*step*/)
{
  return [](const Slots &) {};
}

Launch Lowering::launch_of(const Clear &step)
{
  return launch(ScaleSlots{step.slots.first, step.slots.size, {}}, thread_each_value(step.slots.size));
}

Launch Lowering::launch_of(const Scale &step)
{
  return launch(ScaleSlots{step.slots.first, step.slots.size, held_.borrow<double>(step.factors, step.slots.size)},
                thread_each_value(step.slots.size));
}

Launch Lowering::launch_of(const Move &step)
{
  std::vector<MoveSlots::Job> jobs;
  for (const auto &[from, to] : step.batch->list)
    jobs.push_back({step.from + (step.transposed ? to : from.first), step.to + (step.transposed ? from.first : to), from.size});
  return launch(MoveSlots{held_.copy(jobs), step.transposed}, block_each(length(jobs)));
}

Launch Lowering::launch_of(const Interpolate &step)
{
  std::vector<InterpolateSlots::Job> jobs;
  Pieces<Value> matrices;
  Pieces<int> indices;
  Index space = 0;
  for (const Bases::Basis &basis : step.batch->list) {
    const Real complement = step.complements != none ? basis.complement : 0;
    jobs.push_back({.large = step.vector + basis.large.first,
                    .small = step.vector + basis.small.first,
                    .small_size = basis.small.size,
                    .rows = basis.matrix.rows,
                    .cols = basis.matrix.cols,
                    .matrix = matrices.add(basis.matrix),
                    .row_list = basis.rows != nullptr ? indices.add(basis.rows, basis.matrix.rows) : none,
                    .picks = indices.add(basis.picks.data(), length(basis.picks)),
                    .pick_count = length(basis.picks),
                    .first_pick = basis.first_pick,
                    .complement = complement,
                    .space = buffer_ + space});
    space += complement != 0 ? basis.matrix.rows : 0;
  }
  need_buffer(space);
  return launch(InterpolateSlots{held_.copy(jobs), held_.borrow(matrices), held_.borrow(indices), transposes(step.op), conjugates(step.op),
                                 step.complements - step.vector},
                block_each_vector(length(jobs)));
}

// The device evaluates entries far faster than it receives them.
Array<Value> Lowering::stored_entries(const Tiles &tiles, const std::vector<Tile> &list, Array<std::uint32_t> columns, Range extent)
{
  Memory &memory = held_.memory();
  Holdings passing(memory);
  const auto entries = tiles.kernel != nullptr ? entries_of(*tiles.kernel, *tiles.row_points, *tiles.col_points, passing) : std::nullopt;
  if (!entries) return held_.borrow<Value>(tiles.entries + extent.first, extent.size);
  const Index bytes = extent.size * Index{sizeof(Value)};
  const auto fill = [&] {
    Memory::Block block = memory.allocate(bytes);
    memory.launch(FillTiles{passing.copy(list), columns, *entries, {static_cast<Value *>(block.get()), extent.size}}, length(list));
    return block;
  };
  return held_.hold<Value>(memory.shared(tiles.entries + extent.first, bytes, false, fill), extent.size);
}

// A mirrored tile is read or evaluated twice, so that each thread keeps its own sum.
Launch Lowering::launch_of(const AddTiles &step)
{
  if (step.count == 0) return [](const Slots &) {};
  const Tiles &tiles = *step.batch;
  const bool is_stored = tiles.entries != nullptr;
  SumTiles arguments{};
  const std::optional<Panels> panels = panels_of(tiles, step.count, held_);
  if (!is_stored && !panels) {
    const std::optional<Entries> entries = entries_of(*tiles.kernel, *tiles.row_points, *tiles.col_points, held_);
    if (!entries) return nullptr;
    arguments.entries = *entries;
    arguments.entries.shifts = held_.borrow<double>(tiles.shifts.data(), 3 * length(tiles.shifts));
  }
  Index lowest = largest_index, end = 0;
  for (const Tiles::Tile &tile : std::span(tiles.list).first(step.count)) {
    lowest = std::min(lowest, tile.offset);
    end = std::max(end, tile.offset + (tile.width - 1) * tile.stride + tile.rows.size);
  }

  std::vector<Tile> list;
  std::vector<SumTiles::Job> jobs;
  SlotList columns, targets;
  for (Index number = 0; number < step.count; ++number) {
    const Tiles::Tile &tile = tiles.list[number];
    Tile part = list.emplace_back(Tile{tile.rows.first, tile.rows.size, columns.size(), tile.width, tile.offset - lowest, tile.stride});
    for (const bool to_cols : {false, true}) {
      const bool is_mirror_image = to_cols != step.transposed;
      part.cols = is_mirror_image ? tile.mirrored : tile.width;
      if (part.cols == 0) continue;
      jobs.push_back(
          {part, tiles.shifts.empty() ? none : 3 * number, buffer_ + targets.size(), to_cols, tiles.hermitian && is_mirror_image});
      targets.append(to_cols ? tiles.parts_of(tile, part.cols) : std::span(&tile.rows, 1));
    }
    columns.append(tiles.parts_of(tile, tile.width));
  }
  arguments.jobs = held_.copy(jobs);
  arguments.columns = columns.write_out(held_);
  arguments.from = step.from;
  if (is_stored) arguments.values = stored_entries(tiles, list, arguments.columns, {lowest, end - lowest});

  const Function &function = arguments.entries.function;
  const bool is_radial = !is_stored && function.kind <= Function::Kind::table && function.dim <= 3;
  const auto sums = [&memory = held_.memory(), arguments, is_radial, panels](const Slots &slots) {
    const Index blocks = arguments.jobs.size * ((slots.width + vectors_a_tile - 1) / vectors_a_tile);
    if (panels) memory.launch(SumPanelTiles{arguments, *panels}, blocks, slots);
    else if (!is_radial) memory.launch(arguments, blocks, slots);
    else if (slots.width == 1) memory.launch(SumRadialTiles<1>{arguments}, blocks, slots);
    else memory.launch(SumRadialTiles<vectors_a_tile>{arguments}, blocks, slots);
  };
  Holdings passing(held_.memory());
  return then_gather(sums, targets.write_out(passing), targets.bounds(), step.to);
}

// Long runs of targets fill their visits, and short ones give more blocks.
Launch Lowering::launch_of(const AddRepeats &step)
{
  const Repeats &repeats = *step.batch;
  const Index count = length(repeats.targets), run_size = std::clamp<Index>(4 * count / ample_blocks, 1, 4 * uses_a_visit);
  const Index runs = (count + run_size - 1) / run_size;
  std::vector<SumRepeats::Group> groups;
  std::vector<Index> first_use{0};
  Index largest_rank = 0;
  for (const auto &[matrix, transposed, from, to] : repeats.groups) {
    const Matrix &inner = transposed ? matrix->left : matrix->right, &outer = transposed ? matrix->right : matrix->left;
    if (matrix->is_factored) groups.push_back({held_.borrow(inner, true), held_.borrow(outer), to[0].size, from[0].size, inner.cols()});
    else groups.push_back({held_.borrow(matrix->left, transposed), {}, to[0].size, from[0].size, none});
    largest_rank = std::max(largest_rank, groups.back().rank);
    first_use.push_back(first_use.back() + length(to));
  }
  Buffer<SumRepeats::Use> uses(in_32_bits(first_use.back()));
  parallel_for(length(groups), [&](Index g) {
    const Repeats::Group &group = repeats.groups[g];
    for (Index u = 0; u < length(group.to); ++u) uses[first_use[g] + u] = {in_32_bits(group.from[u].first), in_32_bits(group.to[u].first)};
  });
  std::vector<std::vector<SumRepeats::Visit>> visits(runs);
  const auto list_visits = [&](Index r) {
    for (Index g = 0; g < length(groups); ++g) {
      const Range own = repeats.uses_of(repeats.groups[g], {r * run_size, std::min(run_size, count - r * run_size)});
      for (Index u = own.first; u < own.end(); u += uses_a_visit)
        visits[r].push_back({in_32_bits(g), in_32_bits(first_use[g] + u), in_32_bits(std::min<Index>(uses_a_visit, own.end() - u))});
    }
  };
  parallel_for(runs, list_visits, 16);
  Pieces<SumRepeats::Visit> all_visits;
  std::vector<Index> first_visit;
  first_visit.reserve(runs + 1);
  for (const auto &own : visits) first_visit.push_back(all_visits.add(own.data(), length(own)));
  first_visit.push_back(all_visits.size);
  const Index space_a_run = std::min<Index>(run_size, uses_a_visit) * largest_rank;
  need_buffer(runs * space_a_run);
  return launch(SumRepeats{held_.copy(groups), held_.copy(first_visit), held_.copy(all_visits), held_.copy(uses), step.from, step.to,
                           buffer_, space_a_run},
                block_each_vector(runs));
}

Launch Lowering::launch_of(const AddTerms &step)
{
  const Terms &terms = *step.batch;
  const Index floats = is_complex && terms.format == Terms::Format::single ? 2 : 1; // of an entry
  Pieces<float> singles;
  Pieces<Value> doubles;
  Pieces<double> scales;
  std::vector<SumTerms::Job> jobs;
  SlotList listed;
  jobs.reserve(terms.list.size());
  for (const Terms::Term &term : terms.list) {
    const auto place = [&, count = term.stride() * term.cols](const void *factor) {
      return terms.format == Terms::Format::full ? doubles.add(factor, count) : singles.add(factor, floats * count) / floats;
    };
    const Index left = place(term.left), right = term.right == term.left ? left : place(term.right);
    jobs.push_back({term.rows, term.cols, term.stride(), step.transposed ? right : left, step.transposed ? left : right,
                    terms.slots.empty() ? listed.size() : term.places.first, scales.add(term.scales, term.cols)});
    listed.append(terms.places_of(term).ranges);
  }
  const Array<std::uint32_t> places =
      terms.slots.empty() ? listed.write_out(held_) : held_.borrow<std::uint32_t>(terms.slots.data(), length(terms.slots));
  need_buffer(places.size + scales.size);
  const SumTerms arguments{.jobs = held_.copy(jobs),
                           .places = places,
                           .scales = held_.borrow(scales),
                           .singles = held_.borrow(singles),
                           .doubles = held_.borrow(doubles),
                           .singles_are_real = floats == 1,
                           .conjugates_left = terms.hermitian && step.transposed,
                           .conjugates_right = terms.hermitian && !step.transposed,
                           .from = step.from,
                           .sums = buffer_,
                           .space = buffer_ + places.size};
  return then_gather(launch(arguments, block_each_vector(length(jobs))), places,
                     terms.slots.empty() ? listed.bounds() : Range{0, buffer_ - step.to}, step.to);
}

Launch Lowering::launch_of(const Solve &step)
{
  const Factors &factors = *step.batch;
  std::vector<Index> firsts;
  for (const Range range : factors.list) firsts.push_back(step.vector + range.first);
  const ConstView first = step.transposed ? factors.upper : factors.lower, second = step.transposed ? factors.lower : factors.upper;
  return launch(SolveSlots{held_.copy(firsts), held_.borrow(first), held_.borrow(second, true), first.rows},
                block_each_vector(length(firsts)));
}

} // namespace h2::exec::cuda
