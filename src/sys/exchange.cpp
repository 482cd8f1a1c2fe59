#include "sys/exchange.hpp"

#include "sys/petsc.hpp"

#include <petscsf.h>

namespace h2 {

namespace {

std::vector<Range> runs_of(std::vector<PetscInt> columns)
{
  std::ranges::sort(columns);
  std::vector<Range> runs;
  for (const Index column : columns)
    if (runs.empty() || runs.back().end() < column) runs.push_back({column, 1});
    else runs.back().size = column + 1 - runs.back().first;
  return runs;
}

// The type in which this version of PETSc counts neighbours.
template <class Count, class... Others>
Count count_in(PetscErrorCode (*)(PetscSF, Count *, Others...));

} // namespace

struct Exchange::Pattern {
  std::map<Index, MPI_Datatype> units; // of the values of one unknown, by the width of a block
  Owned<PetscSF> sf;
  std::optional<std::vector<Range>> originals, copies; // once a plan has asked; a reordering has about one for each point

  MPI_Datatype unit(Index width)
  {
    const auto [place, is_new] = units.try_emplace(width, MPI_DOUBLE);
    if (!is_new || (width == 1 && !is_complex)) return place->second;
    MPI_Type_contiguous(static_cast<int>(width * (is_complex ? 2 : 1)), MPI_DOUBLE, &place->second);
    MPI_Type_commit(&place->second);
    return place->second;
  }

  ~Pattern()
  {
    sf = {};
    for (auto &[width, type] : units)
      if (type != MPI_DOUBLE) MPI_Type_free(&type);
  }
};

Exchange::Exchange() = default;
Exchange::Exchange(Exchange &&) noexcept = default;
Exchange &Exchange::operator=(Exchange &&) noexcept = default;
Exchange::~Exchange() = default;

Exchange::Exchange(const Comm &comm, Index original_count, const std::vector<Mirror> &mirrors)
{
  std::vector<PetscInt> leaves;
  std::vector<PetscSFNode> roots;
  comm.together([&] {
    narrow(original_count);
    for (const Mirror &mirror : mirrors)
      for (Index i = 0; i < mirror.copies.size; ++i) {
        leaves.push_back(narrow(mirror.copies.first + i));
        roots.emplace_back().rank = mirror.mpi_rank;
        roots.back().index = narrow(mirror.original + i);
      }
  });
  if (comm.all(leaves.empty())) return;
  pattern_ = std::make_unique<Pattern>();
  Owned<PetscSF> &sf = pattern_->sf;
  check(PetscSFCreate(comm.handle(), sf.out()));
  check(PetscSFSetType(sf, PETSCSFBASIC));
  check(PetscSFSetGraph(sf, narrow(original_count), narrow(length(leaves)), leaves.data(), PETSC_COPY_VALUES, roots.data(),
                        PETSC_COPY_VALUES));
  check(PetscSFSetUp(sf));
}

const std::vector<Range> &Exchange::originals() const
{
  if (pattern_->originals) return *pattern_->originals;
  decltype(count_in(PetscSFGetLeafRanks)) askers = 0;
  const PetscInt *offsets = nullptr, *roots = nullptr;
  check(PetscSFGetLeafRanks(pattern_->sf, &askers, nullptr, &offsets, &roots));
  return pattern_->originals.emplace(askers > 0 ? runs_of({roots, roots + offsets[askers]}) : std::vector<Range>());
}

const std::vector<Range> &Exchange::copies() const
{
  if (pattern_->copies) return *pattern_->copies;
  PetscInt count = 0;
  const PetscInt *leaves = nullptr;
  check(PetscSFGetGraph(pattern_->sf, nullptr, &count, &leaves, nullptr));
  return pattern_->copies.emplace(leaves != nullptr ? runs_of({leaves, leaves + count}) : std::vector<Range>{{0, count}});
}

void Exchange::begin_fetch(ConstView originals, View copies) const
{
  if (pattern_) check(PetscSFBcastBegin(pattern_->sf, pattern_->unit(copies.rows), originals.data, copies.data, MPI_REPLACE));
}

void Exchange::end_fetch(ConstView originals, View copies) const
{
  if (pattern_) check(PetscSFBcastEnd(pattern_->sf, pattern_->unit(copies.rows), originals.data, copies.data, MPI_REPLACE));
}

void Exchange::add_back(ConstView copies, View originals) const
{
  if (!pattern_) return;
  check(PetscSFReduceBegin(pattern_->sf, pattern_->unit(copies.rows), copies.data, originals.data, MPI_SUM));
  check(PetscSFReduceEnd(pattern_->sf, pattern_->unit(copies.rows), copies.data, originals.data, MPI_SUM));
}

} // namespace h2
