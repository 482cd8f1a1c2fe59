// A record of the whole has the coordinates, the group, the number within the group, and then a slot for each group. A target of group i
// keeps in slot j its factor and its record in block (i, j), and a source of group j keeps in slot i those of the same block.
#include "mat/block_problem.hpp"

#include "core/scratch.hpp"

namespace h2 {

namespace {

struct RecordLayout {
  Index dim, groups, slot_size;

  Index group_place() const { return dim; }
  Index number_place() const { return dim + 1; }
  Index slot_place(Index group) const { return dim + 2 + group * slot_size; }
  Index data_width() const { return slot_place(groups) - dim; }
};

struct KernelBlock {
  std::shared_ptr<const Kernel> kernel; // null for zeros
  Scalar weight = 0;
  bool flipped = false;
  Index stride = 0; // of its own records
};

class BlockKernel : public Kernel {
public:
  BlockKernel(KernelTraits known, RecordLayout layout, std::vector<KernelBlock> blocks)
      : Kernel(std::move(known)), layout_(layout), blocks_(std::move(blocks))
  {
  }

  std::string name() const override { return text(layout_.groups, " x ", layout_.groups, " blocks"); }

  void fill(PointsView rows, PointsView cols, View entries) const override
  {
    set_zero(entries);
    for_each_block(rows, cols, [&](const KernelBlock &block, const Members &targets, const Members &sources) {
      const Index m = targets.points.size(), n = sources.points.size();
      if (m == 0 || n == 0) return;
      const Scratch own(block.flipped ? n : m, block.flipped ? m : n);
      block.flipped ? block.kernel->fill(sources.points, targets.points, own) : block.kernel->fill(targets.points, sources.points, own);
      for (Index j = 0; j < n; ++j) {
        const Scalar factor = block.weight * sources.factors[j];
        for (Index i = 0; i < m; ++i)
          entries(targets.places[i], sources.places[j]) = factor * targets.factors[i] * (block.flipped ? own(j, i) : own(i, j));
      }
    });
  }

  void acquire(PointsView rows, PointsView cols) const override
  {
    if (!traits.distributed) return;
    for_each_block(rows, cols, [](const KernelBlock &block, const Members &targets, const Members &sources) {
      block.kernel->acquire((block.flipped ? sources : targets).points, (block.flipped ? targets : sources).points);
    });
  }
  void begin_loan() const override
  {
    for (const KernelBlock &block : blocks_)
      if (block.kernel) block.kernel->begin_loan();
  }
  void end_loan() const override
  {
    for (const KernelBlock &block : blocks_)
      if (block.kernel) block.kernel->end_loan();
  }

private:
  // The points of a set that are in one group, as one block knows them.
  struct Members {
    Points points;
    std::vector<Index> places; // in the set
    std::vector<Scalar> factors;
  };

  Members members_of(PointsView set, Index group, Index slot, Index stride) const
  {
    Members members{Points(stride), {}, {}};
    for (Index i = 0; i < set.size; ++i) {
      if (static_cast<Index>(set[i][layout_.group_place()]) != group) continue;
      const Real *held = set[i] + layout_.slot_place(slot);
      const auto number = static_cast<Index>(set[i][layout_.number_place()]);
      members.points.append({held + reals_in_scalar, &number, 1, stride});
      members.places.push_back(i);
      std::copy_n(held, reals_in_scalar, reinterpret_cast<Real *>(&members.factors.emplace_back()));
    }
    return members;
  }

  template <class Visit>
  void for_each_block(PointsView rows, PointsView cols, Visit &&visit) const
  {
    for (Index i = 0; i < layout_.groups; ++i)
      for (Index j = 0; j < layout_.groups; ++j)
        if (const KernelBlock &block = blocks_[i * layout_.groups + j]; block.kernel)
          visit(block, members_of(rows, i, j, block.stride), members_of(cols, j, i, block.stride));
  }

  RecordLayout layout_;
  std::vector<KernelBlock> blocks_;
};

KernelTraits traits_of_blocks(const BlockArray &array)
{
  KernelTraits whole{.built_in = true, .belongs_to_points = true, .thread_safe = true};
  for (const auto &block : array.blocks) {
    if (!block) continue;
    const KernelTraits &traits = block->problem.kernel->traits;
    whole.built_in = whole.built_in && traits.built_in;
    whole.distributed = whole.distributed || traits.distributed;
    whole.thread_safe = whole.thread_safe && (traits.built_in || traits.thread_safe);
    if (traits.rough.is_empty()) continue;
    const Shell stretch = stretch_between(block->map, array.map, array.dim);
    whole.rough.include(stretch.inner * traits.rough.inner);
    whole.rough.include(stretch.outer * traits.rough.outer);
  }
  return whole;
}

// One side of a block, for the records of the group on that side.
struct BlockSide {
  const Points &points;
  const std::optional<std::vector<Scalar>> &factors;
  bool has_radius;
};

void write_slot(const BlockSide &side, const UnknownGroup &group, const RecordLayout &layout, Index slot, Points &whole)
{
  for (Index k = 0; k < length(group.rows); ++k) {
    Real *record = &whole.records[group.rows[k] * whole.stride], *held = record + layout.slot_place(slot);
    const Scalar factor = side.factors ? (*side.factors)[k] : 1;
    record[layout.number_place()] = static_cast<Real>(side.points.ids[k]);
    std::copy_n(reinterpret_cast<const Real *>(&factor), reals_in_scalar, held);
    std::copy_n(side.points[k], side.points.stride, held + reals_in_scalar);
    if (side.has_radius) record[whole.stride - 1] = std::max(record[whole.stride - 1], side.points[k][side.points.stride - 1]);
  }
}

} // namespace

Problem problem_of_blocks(const BlockArray &array, Range rows)
{
  RecordLayout layout{array.dim, length(array.groups), 0};
  bool has_radius = false;
  for (const auto &block : array.blocks) {
    if (!block) continue;
    layout.slot_size = std::max(layout.slot_size, reals_in_scalar + block->problem.format.stride());
    has_radius = has_radius || block->problem.format.has_radius;
  }
  const PointFormat format{array.dim, layout.data_width(), has_radius};
  Points points(format.stride());
  points.records.resize(rows.size * points.stride);
  for (const Index row : each(rows)) points.ids.push_back(row);
  for (Index g = 0; g < layout.groups; ++g)
    for (Index k = 0; k < length(array.groups[g].rows); ++k) {
      Real *record = &points.records[array.groups[g].rows[k] * points.stride];
      std::copy_n(&array.groups[g].coordinates[k * array.dim], array.dim, record);
      record[layout.group_place()] = static_cast<Real>(g);
    }

  Problem whole{format, points, points, true, nullptr};
  std::vector<KernelBlock> blocks(array.blocks.size());
  for (Index place = 0; place < length(blocks); ++place) {
    const auto &block = array.blocks[place];
    if (!block) continue;
    const Index i = place / layout.groups, j = place % layout.groups;
    const PointFormat &own = block->problem.format;
    blocks[place] = {block->problem.kernel, block->weight, block->flipped, own.stride()};
    write_slot({block->targets(), block->left, own.has_radius}, array.groups[i], layout, j, whole.targets);
    write_slot({block->sources(), block->right, own.has_radius}, array.groups[j], layout, i, whole.sources);
  }
  if (!array.map.empty()) whole.map_points(array.map);
  whole.kernel = std::make_shared<BlockKernel>(traits_of_blocks(array), layout, std::move(blocks));
  return whole;
}

} // namespace h2
