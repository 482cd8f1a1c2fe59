#include "ksp/workspace.hpp"

#include "mat/glue/state.hpp"
#include "mat/resident_operator.hpp"
#include "pc/glue/resident_cycle.hpp"
#include "sys/device_option.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2::cg {

namespace {

class HostWorkspace : public Workspace {
public:
  HostWorkspace(KSP ksp, Index width) : ksp_(ksp), width_(width)
  {
    for (Matrix &block : blocks_) block = Matrix(ksp->pc->mat->rmap->n, width);
  }

  const exec::VectorOps &ops() const override { return exec::cpu().vectors(); }
  exec::Vectors operator[](Name name) override { return exec::Vectors::columns_of(active(name)); }
  void load(exec::ConstVectors user, exec::Vectors own) const override { ops().combine({user, own}); }
  void store(exec::ConstVectors own, exec::Vectors user) const override { ops().combine({own, user}); }

  void keep(const std::vector<Range> &runs) override
  {
    width_ = 0;
    for (const Range run : runs) {
      for (const View block : blocks_)
        if (width_ < run.first) std::copy(block.column(run.first), block.column(run.end()), block.column(width_));
      width_ += run.size;
    }
  }

  void multiply() override { apply_operator(ksp_->pc->mat, false, active(p), active(w)); }
  void precondition() override { apply_preconditioner(ksp_->pc, false, active(r), active(w)); }
  void project(NullSpaceOf side) override { remove_null_space(ksp_, side, active(w)); }

private:
  View active(Name name) { return blocks_[name].view().columns(0, width_); }

  KSP ksp_;
  Index width_;
  std::array<Matrix, names> blocks_;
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
