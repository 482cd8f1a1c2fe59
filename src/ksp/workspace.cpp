#include "ksp/workspace.hpp"

#include "ksp/columns.hpp"
#include "ksp/null_space.hpp"
#include "mat/glue/state.hpp"
#include "mat/resident_operator.hpp"
#include "pc/glue/resident_cycle.hpp"
#include "sys/device_option.hpp"

#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2::cg {

namespace {

class HostWorkspace : public Workspace {
public:
  HostWorkspace(KSP ksp, Index width) : pc_(ksp->pc), A_(pc_->mat) { set_width(width); }

  const exec::VectorOps &ops() const override { return exec::cpu().vectors(); }
  exec::Vectors operator[](Name name) override { return exec::Vectors::columns_of({blocks_[name][0], A_->rmap->n, width_}); }
  void load(exec::ConstVectors user, exec::Vectors own) const override { ops().combine({user, own}); }
  void store(exec::ConstVectors own, exec::Vectors user) const override { ops().combine({own, user}); }

  void keep(const std::vector<Range> &runs) override
  {
    Index kept = 0;
    for (const Range run : runs) {
      for (Block &block : blocks_)
        if (kept < run.first) std::copy(block[run.first], block[run.end()], block[kept]);
      kept += run.size;
    }
    set_width(kept);
  }

  void multiply() override
  {
    if (width_ == 1) apply_to_column(MatMult, A_, p);
    else check(MatMatMult(A_, blocks_[p].mat(), MAT_REUSE_MATRIX, PETSC_DEFAULT, &blocks_[w].mat()));
  }

  void precondition() override
  {
    if (width_ == 1) apply_to_column(PCApply, pc_, r);
    else check(PCMatApply(pc_, blocks_[r].mat(), blocks_[w].mat()));
  }

  void project(MatNullSpace null_space) override { check(remove_from_columns(plain(null_space), blocks_[w].mat())); }

private:
  void set_width(Index width)
  {
    width_ = width;
    for (Block &block : blocks_) check(block.set_width(A_, width));
  }

  template <class Map>
  void apply_to_column(PetscErrorCode (*apply)(Map, Vec, Vec), Map map, Name input)
  {
    Vec in = nullptr, out = nullptr;
    check(MatDenseGetColumnVecRead(blocks_[input].mat(), 0, &in));
    check(MatDenseGetColumnVecWrite(blocks_[w].mat(), 0, &out));
    check(apply(map, in, out));
    check(MatDenseRestoreColumnVecWrite(blocks_[w].mat(), 0, &out));
    check(MatDenseRestoreColumnVecRead(blocks_[input].mat(), 0, &in));
  }

  PC pc_;
  Mat A_;
  Index width_ = 0;
  std::array<Block, names> blocks_;
};

// So that -log_view shows the products and the cycles, though PETSc does not make them.
template <class Work>
void logged_as(PetscLogEvent event, Work work)
{
  check(PetscLogFlops(std::exchange(pending_flops, 0)));
  check(PetscLogEventBegin(event, nullptr, nullptr, nullptr, nullptr));
  const PetscErrorCode code = guarded(work);
  check(PetscLogEventEnd(event, nullptr, nullptr, nullptr, nullptr));
  check(code);
}

class ResidentWorkspace : public Workspace {
public:
  ResidentWorkspace(KSP ksp, const Operator &A, Index width, exec::Site site)
      : matrix_(A.matrix), tree_(A.rows().tree()), A_(A, chosen_executor()), cycle_(resident_cycle_of(ksp->pc, false)), site_(site)
  {
    for (ResidentBlock &block : blocks_) block = ResidentBlock(tree_.comm(), A_.executor().vectors(), width, tree_.positions().size);
  }

  const exec::VectorOps &ops() const override { return A_.executor().vectors(); }
  exec::Vectors operator[](Name name) override { return blocks_[name]; }
  void load(exec::ConstVectors user, exec::Vectors own) const override { bring_to_tree(tree_, ops(), site_, user, own); }
  void store(exec::ConstVectors own, exec::Vectors user) const override { take_to_user(tree_, ops(), site_, own, user); }

  void keep(const std::vector<Range> &runs) override
  {
    Index width = 0;
    for (const Range run : runs) width += run.size;
    for (ResidentBlock &block : blocks_) {
      ResidentBlock narrower(tree_.comm(), ops(), width, block.size);
      on_executor(tree_.comm(), [&] {
        for (Index kept = 0; const Range run : runs) {
          ops().combine({block.part(run.first, run.size), narrower.part(kept, run.size)});
          kept += run.size;
        }
      });
      block = std::move(narrower);
    }
  }

  void multiply() override
  {
    logged_as(blocks_[p].count == 1 ? MAT_Mult : MAT_MatMultNumeric, [&] { A_.multiply(false, blocks_[p], blocks_[w]); });
  }

  void precondition() override
  {
    logged_as(blocks_[r].count == 1 ? PC_Apply : PC_MatApply, [&] {
      if (cycle_) execute(tree_.comm(), A_.executor(), cycle_->plan, false, blocks_[r], blocks_[w]);
      else on_executor(tree_.comm(), [&] { ops().combine({blocks_[r], blocks_[w]}); });
    });
  }

private:
  std::shared_ptr<const Compressed> matrix_;
  const ClusterTree &tree_;
  ResidentOperator A_;
  std::optional<ResidentCycle> cycle_;
  exec::Site site_;
  std::array<ResidentBlock, names> blocks_;
};

} // namespace

bool can_stay_with_executor(KSP ksp)
{
  Mat A = ksp->pc->mat;
  const Operator *op = A->nullsp == nullptr && A->transnullsp == nullptr ? plain_operator_of(A) : nullptr;
  if (op == nullptr || !have_same_order(op->rows().tree(), op->cols().tree())) return false;
  const std::optional<ResidentCycle> cycle = resident_cycle_of(ksp->pc, false);
  return cycle ? have_same_order(op->rows().tree(), cycle->tree) : has_type(ksp->pc, PCNONE);
}

std::unique_ptr<Workspace> workspace_for(KSP ksp, Index width, exec::Site site_of_users)
{
  if (!can_stay_with_executor(ksp)) return std::make_unique<HostWorkspace>(ksp, width);
  return std::make_unique<ResidentWorkspace>(ksp, *plain_operator_of(ksp->pc->mat), width, site_of_users);
}

} // namespace h2::cg
