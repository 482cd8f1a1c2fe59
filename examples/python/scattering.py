"""Scatters a plane wave of sound off a soft unit sphere, and compares with the series. Needs a PETSc with complex scalars.

Usage: scattering.py [VERTICES [WAVENUMBER]]. At the default wavenumber, pi, the sphere's inside resonates.
"""
import sys

import numpy as np
import petsch2
from scipy.spatial import ConvexHull
from scipy.special import eval_legendre, spherical_jn, spherical_yn

count = int(sys.argv[1]) if len(sys.argv) > 1 else 2400
k = float(sys.argv[2]) if len(sys.argv) > 2 else np.pi

# A spiral of points, and the triangles of their hull, turned to face outward.
z, longitude = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
vertices = np.c_[np.sqrt(1 - z**2) * np.cos(longitude), np.sqrt(1 - z**2) * np.sin(longitude), z]
triangles = ConvexHull(vertices).simplices
triangles = np.where(np.linalg.det(vertices[triangles])[:, None] > 0, triangles, triangles[:, ::-1])

# The scattered wave is a combined field that cancels the incident wave exp(i k z) just outside the surface.
A = petsch2.BoundaryOperator(vertices, triangles, "combined_field", k, identity=0.5, tolerance=1e-6)
x = A.solve(-np.exp(1j * k * A.centroids[:, 2]))
angles = np.linspace(0, np.pi, 19)
scattered = A.potential(x, 2 * np.c_[np.sin(angles), 0 * angles, np.cos(angles)])

n = np.arange(int(k) + 20)[:, None]
on_sphere, at_points = (spherical_jn(n, k * r) + 1j * spherical_yn(n, k * r) for r in (1, 2))
series = -((2 * n + 1) * 1j**n * on_sphere.real / on_sphere * at_points * eval_legendre(n, np.cos(angles))).sum(axis=0)
print(f"triangles: {len(triangles)}")
print(f"largest error: {np.abs(scattered - series).max():.2g}")
