"""Solves Laplace's equation in the cube [-1, 1]^3, with values on its top and bottom and fluxes on its walls.

Takes -n SQUARES along an edge and every PETSc option, and runs under mpiexec. Needs petsc4py.
"""
import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)

import petsch2  # noqa: E402
from petsc4py import PETSc  # noqa: E402

comm = PETSc.COMM_WORLD
n = PETSc.Options().getInt("n", 24)

# This process's squares on each face, counterclockwise from outside.
ticks = np.linspace(-1, 1, n + 1)
nodes = np.stack(np.meshgrid(ticks, ticks, [1.0], indexing="ij"), axis=-1)[:, :, 0]
top = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=2).reshape(-1, 4, 3)[comm.rank::comm.size]
lids = np.concatenate([top, -top[:, ::-1]])
walls = np.concatenate([np.roll(lids, 1, axis=2), np.roll(lids, 2, axis=2)])

# u is a single layer. Its outward derivative, from inside, is the adjoint double layer plus half of the density.
A = PETSc.Mat().createNest([[petsch2.create_boundary_matrix(lids, part) for part in (lids, walls)],
                            [petsch2.create_boundary_matrix(walls, part, "adjoint_double_layer", identity=0.5) for part in (lids, walls)]])

# The data are those of u = x^2 - z^2 + y + z.
x, y, z = lids.mean(axis=1).T
fluxes = np.repeat([2, 2, 1, -1], len(top))
b = PETSc.Vec().createWithArray(np.concatenate([x**2 - z**2 + y + z, fluxes]))
charges = b.duplicate()

ksp = PETSc.KSP().create()
ksp.setOperators(A)
ksp.getPC().setType("h2mg")
ksp.setTolerances(rtol=1e-8)
ksp.setFromOptions()
ksp.solve(b, charges)
if ksp.getConvergedReason() < 0:
    sys.exit(petsch2.failure_message(ksp.getPC()))

points = np.array([[0.5, 0.3, -0.2], [0, 0, 0], [-0.9, 0.2, 0.6]])[comm.rank::comm.size]
P = petsch2.create_boundary_matrix(points, np.concatenate([lids, walls]))
errors = P * charges
x, y, z = points.T
errors.axpy(-1, PETSc.Vec().createWithArray(x**2 - z**2 + y + z))
PETSc.Sys.Print(f"iterations: {ksp.getIterationNumber()}")
PETSc.Sys.Print(f"largest error: {errors.norm(PETSc.NormType.INFINITY):.2g}")
