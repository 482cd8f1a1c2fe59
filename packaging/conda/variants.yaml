scalar: [real, complex]
mpi: [openmpi]
python: ["3.13"]

# The Fortran compiler must read the modules of conda-forge's PETSc.
c_compiler_version: ["15"]
cxx_compiler_version: ["15"]
fortran_compiler_version: ["15"]
c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]
