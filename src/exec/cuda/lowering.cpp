#include "exec/cuda/lowering.hpp"

#include "kernels/plain_form.hpp"

#include <numeric>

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
  return [slots](Index width) { return (slots * width + team_size - 1) / team_size; };
}

std::uint32_t in_32_bits(Index number)
{
  require(number <= std::numeric_limits<std::uint32_t>::max(), Fault::out_of_range,
          "A step has over 2^32 sums on one GPU. Use more processes");
  return static_cast<std::uint32_t>(number);
}

void append(const Places &places, std::vector<std::uint32_t> &list)
{
  for (const Range range : places.ranges) {
    list.resize(list.size() + range.size);
    std::iota(list.end() - range.size, list.end(), in_32_bits(range.end()) - static_cast<std::uint32_t>(range.size));
  }
  list.insert(list.end(), places.slots.begin(), places.slots.end());
}

} // namespace

template <class Arguments, class Blocks>
Launch Lowering::launch(const Arguments &arguments, Blocks blocks) const
{
  return [&device = device_, arguments, blocks](const Slots &slots) {
    if (blocks(slots.width) > 0) check(device.launch(Arguments::primitive, &arguments, slots, blocks(slots.width)));
  };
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

// A counting sort, which keeps each slot's sums in their order.
Launch Lowering::then_gather(Launch sums, const std::vector<std::uint32_t> &targets, Index to)
{
  if (targets.empty()) return sums;
  const auto [lowest, highest] = std::ranges::minmax(targets);
  const Index count = Index{highest} - lowest + 1;
  std::vector<std::uint32_t> first_source(count + 2), sources(in_32_bits(length(targets)));
  for (const Index target : targets) ++first_source[target - lowest + 2];
  std::partial_sum(first_source.begin(), first_source.end(), first_source.begin());
  for (std::uint32_t source = 0; const Index target : targets) sources[first_source[target - lowest + 1]++] = source++;
  first_source.pop_back();
  need_buffer(length(targets));
  return [sums = std::move(sums), gather = launch(GatherSums{held_.copy(first_source), held_.copy(sources), to + lowest, buffer_},
                                                  thread_each_value(count))](const Slots &slots) {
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

std::optional<Function> Lowering::function_of(const Kernel &kernel)
{
  using Kind = Function::Kind;
  const std::optional<PlainForm> form = plain_form_of(kernel);
  if (!form) return {};
  Function function{};
  function.dim = form->dim;
  if (const auto *radial = std::get_if<Radial>(&form->function)) {
    constexpr std::array kinds = {Kind::gaussian, Kind::exponential, Kind::matern32, Kind::matern52, Kind::inverse}; // as in Profile
    function.kind = kinds.at(static_cast<std::size_t>(radial->profile));
    function.rate = radial->rate;
  } else if (const auto *wave = std::get_if<Wave>(&form->function)) {
    function.kind = Kind::wave;
    function.rate = 1 / wave->length;
  } else if (const auto *tensor = std::get_if<Tensor>(&form->function)) {
    function.kind = Kind::tensor;
    function.tensor = {tensor->along, tensor->across, tensor->radius, tensor->curvature, tensor->overlap};
  } else {
    const RadialTable &table = *std::get<const RadialTable *>(form->function);
    function.kind = Kind::table;
    function.table = {held_.borrow<double>(table.coefficients.data(), length(table.coefficients)),
                      held_.borrow<Index>(table.halves.data(), table.pieces()),
                      table.first,
                      table.roots,
                      table.terms,
                      table.parts,
                      RadialTable::root_shift,
                      table.factor(),
                      {std::real(table.at_zero), std::imag(table.at_zero)}};
  }
  return function;
}

PointSet Lowering::point_set(const Points &points, bool with_ids)
{
  return {held_.borrow<double>(points.records.data(), length(points.records)),
          held_.borrow<Index>(points.ids.data(), with_ids ? points.size() : 0), points.stride};
}

// A mirrored tile is read or evaluated twice, so that each thread keeps its own sum.
Launch Lowering::launch_of(const AddTiles &step)
{
  if (step.count == 0) return [](const Slots &) {};
  const Tiles &tiles = *step.batch;
  const auto list = std::span(tiles.list).first(step.count);
  SumTiles arguments{};
  Index lowest = largest_index, end = 0;
  if (tiles.entries != nullptr) {
    for (const Tiles::Tile &tile : list) {
      lowest = std::min(lowest, tile.offset);
      end = std::max(end, tile.offset + (tile.width - 1) * tile.stride + tile.rows.size);
    }
    arguments.entries = held_.borrow<Value>(tiles.entries + lowest, end - lowest);
  } else if (const std::optional<Function> function = function_of(*tiles.kernel)) {
    arguments.function = *function;
    arguments.row_points = point_set(*tiles.row_points, function->kind == Function::Kind::tensor);
    arguments.col_points = point_set(*tiles.col_points, function->kind == Function::Kind::tensor);
    arguments.shifts = held_.borrow<double>(tiles.shifts.data(), 3 * length(tiles.shifts));
  } else return nullptr;

  std::vector<SumTiles::Job> jobs;
  std::vector<std::uint32_t> columns, targets;
  for (Index number = 0; number < step.count; ++number) {
    const Tiles::Tile &tile = list[number];
    for (const bool to_cols : {false, true}) {
      const bool is_mirror_image = to_cols != step.transposed;
      const Index cols = is_mirror_image ? tile.mirrored : tile.width;
      if (cols == 0) continue;
      jobs.push_back({tile.rows.first, tile.rows.size, length(columns), cols, tiles.entries != nullptr ? tile.offset - lowest : 0,
                      tile.stride, tiles.shifts.empty() ? none : 3 * number, buffer_ + length(targets), to_cols,
                      tiles.hermitian && is_mirror_image});
      append({to_cols ? tiles.parts_of(tile, cols) : std::span(&tile.rows, 1)}, targets);
    }
    append({tiles.parts_of(tile, tile.width)}, columns);
  }
  arguments.jobs = held_.copy(jobs);
  arguments.columns = held_.copy(columns);
  arguments.from = step.from;
  const auto blocks = [count = length(jobs)](Index width) { return count * ((width + vectors_a_tile - 1) / vectors_a_tile); };
  return then_gather(launch(arguments, blocks), targets, step.to);
}

Launch Lowering::launch_of(const AddRepeats &step)
{
  const Repeats &repeats = *step.batch;
  std::vector<SumRepeats::Group> groups;
  Index largest_rank = 0;
  for (const auto &[matrix, transposed, from, to] : repeats.groups) {
    const Array<Value> left = held_.borrow(matrix->left), right = held_.borrow(matrix->right);
    const Index rank = matrix->is_factored ? matrix->left.cols() : none;
    if (matrix->is_factored)
      groups.push_back({transposed ? left : right, transposed ? right : left, to[0].size, from[0].size, rank, false});
    else groups.push_back({left, {}, to[0].size, from[0].size, rank, transposed});
    largest_rank = std::max(largest_rank, rank);
  }
  std::vector<Index> first_visit{0};
  std::vector<SumRepeats::Visit> visits;
  std::vector<SumRepeats::Use> uses;
  for (Index first = 0; first < length(repeats.targets); first += targets_a_run) {
    for (Index g = 0; g < length(groups); ++g) {
      const Repeats::Group &group = repeats.groups[g];
      const Range own = repeats.uses_of(group, {first, std::min<Index>(targets_a_run, length(repeats.targets) - first)});
      if (own.size > 0) visits.push_back({g, length(uses), own.size});
      for (const Index u : each(own)) uses.push_back({step.from + group.from[u].first, step.to + group.to[u].first});
    }
    first_visit.push_back(length(visits));
  }
  const Index runs = length(first_visit) - 1;
  need_buffer(runs * targets_a_run * largest_rank);
  return launch(
      SumRepeats{held_.copy(groups), held_.copy(first_visit), held_.copy(visits), held_.copy(uses), buffer_, targets_a_run * largest_rank},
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
  std::vector<std::uint32_t> places;
  for (const Terms::Term &term : terms.list) {
    const auto place = [&, count = term.stride() * term.cols](const void *factor) {
      return terms.format == Terms::Format::full ? doubles.add(factor, count) : singles.add(factor, floats * count) / floats;
    };
    const Index left = place(term.left), right = term.right == term.left ? left : place(term.right);
    jobs.push_back({term.rows, term.cols, term.stride(), step.transposed ? right : left, step.transposed ? left : right, length(places),
                    scales.add(term.scales, term.cols)});
    append(terms.places_of(term), places);
  }
  need_buffer(length(places) + scales.size);
  const SumTerms arguments{.jobs = held_.copy(jobs),
                           .places = held_.copy(places),
                           .scales = held_.borrow(scales),
                           .singles = held_.borrow(singles),
                           .doubles = held_.borrow(doubles),
                           .singles_are_real = floats == 1,
                           .conjugates_left = terms.hermitian && step.transposed,
                           .conjugates_right = terms.hermitian && !step.transposed,
                           .from = step.from,
                           .sums = buffer_,
                           .space = buffer_ + length(places)};
  return then_gather(launch(arguments, block_each_vector(length(jobs))), places, step.to);
}

Launch Lowering::launch_of(const Solve &step)
{
  const Factors &factors = *step.batch;
  std::vector<Index> firsts;
  for (const Range range : factors.list) firsts.push_back(step.vector + range.first);
  const Array<Value> lower = held_.borrow(factors.lower), upper = held_.borrow(factors.upper);
  return launch(SolveSlots{held_.copy(firsts), step.transposed ? upper : lower, step.transposed ? lower : upper, factors.lower.rows},
                block_each_vector(length(firsts)));
}

} // namespace h2::exec::cuda
