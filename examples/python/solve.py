"""Fits a Gaussian process to scattered values. Takes -n POINTS and every PETSc option, and runs under mpiexec. Needs petsc4py."""
import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)

import petsch2  # noqa: E402
from petsc4py import PETSc  # noqa: E402

comm = PETSc.COMM_WORLD
count = PETSc.Options().getInt("n", 20000)
points = np.random.default_rng(1).random((count, 2))[comm.rank::comm.size]

A = petsch2.create_matrix(points, "matern32", length=0.1, nugget=1e-3)
x, b = A.createVecs()
b.setArray(np.sin(6 * points[:, 0]) * np.cos(4 * points[:, 1]))

ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.setType("cg")
ksp.getPC().setType("h2mg")
ksp.setTolerances(rtol=1e-9)
ksp.setFromOptions()
ksp.solve(b, x)
if ksp.getConvergedReason() < 0:
    sys.exit(f"The solve failed with reason {ksp.getConvergedReason()}. {petsch2.failure_message(ksp.getPC())}")

PETSc.Sys.Print(f"points: {count}")
PETSc.Sys.Print(f"iterations: {ksp.getIterationNumber()}")
PETSc.Sys.Print(f"exact residual: {petsch2.exact_residual(A, b, x):.2e}")
