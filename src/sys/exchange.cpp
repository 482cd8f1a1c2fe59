#include "sys/exchange.hpp"

#include "sys/star_forest.hpp"

namespace h2 {

struct Exchange::Pattern {
  std::map<Index, Unit> units;
  Owned<PetscSF> sf;

  MPI_Datatype unit(Index width) { return units.try_emplace(width, width * (is_complex ? 2 : 1)).first->second; }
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
        roots.push_back(node(mirror.mpi_rank, mirror.original + i));
      }
  });
  if (comm.all(leaves.empty())) return;
  pattern_ = std::make_unique<Pattern>();
  pattern_->sf = star_forest(comm.handle(), original_count, std::move(leaves), std::move(roots));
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
