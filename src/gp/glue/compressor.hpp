// A Gaussian process's compressed matrices: MATH2, solved by KSPH2CG and PCH2MG.
#pragma once

#include "gp/system.hpp"
#include "sys/petsc.hpp"

namespace h2::gp {

class H2Compressor : public Compressor {
public:
  explicit H2Compressor(PetscObject owner) : owner_(owner) {} // whose communicator and prefix they take

  bool reads_options = false;
  Index site_dim = 0; // that the points fill, which on a sphere is less than their records'

  std::unique_ptr<System> system(const Team &team, const Covariance &covariance, const Points &records, const std::vector<Real> &noise,
                                 std::optional<Accuracy> accuracy) const override;
  Matrix cross_product(const Covariance &covariance, const Points &targets, const Points &sources, ConstView X) const override;
  Matrix derivative_product(const Covariance &covariance, Index variable, const Points &records, ConstView X,
                            Real tolerance) const override;

private:
  struct Entries;

  Owned<Mat> create(const Entries &entries, PointsView targets, PointsView sources, Real tolerance) const;
  Owned<KSP> create_solver(Mat A, bool for_gradient) const;
  void assemble(Mat A) const;
  const char *prefix() const;

  PetscObject owner_;
};

} // namespace h2::gp
