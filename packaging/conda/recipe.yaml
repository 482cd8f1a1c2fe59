# The library, the programs, the Fortran module and the Python package, on conda-forge's PETSc. `make conda` builds it with rattler-build.
context:
  version: ${{ env.get("PETSCH2_VERSION") }}

package:
  name: petsch2
  version: ${{ version }}

source:
  path: ../..

build:
  string: ${{ scalar }}_${{ mpi }}_h${{ hash }}_0
  script:
    - cmake -S . -B build-conda -G Ninja $CMAKE_ARGS -DPETSC_DIR="$PREFIX" -DPETSC_ARCH= -DPETSCH2_PYTHON="$PYTHON" -DPETSCH2_BUILD_TESTS=OFF
    - cmake --build build-conda --parallel "$CPU_COUNT" --target installables
    - cmake --install build-conda

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ compiler("cxx") }}
    - ${{ compiler("fortran") }}
    - ${{ stdlib("c") }}
    - cmake
    - ninja
    - pkg-config
  host:
    - petsc * ${{ scalar }}_*
    - ${{ mpi }}
    - libblas
    - liblapack
    - libhwy
    - libboost-headers
    - zlib
    - cairo
    - pango
    - glib
    - icu
    - howardhinnant_date
    - geotiff
    - libtiff
    - proj
    - expat # this and the next are named by the pkg-config files of Cairo and Pango
    - xorg-xorgproto
    - python
  run:
    - python
    - numpy
    - scipy
    - fonts-conda-forge

tests:
  - script:
      - python packaging/check.py
    files:
      source: [packaging/check.py]

about:
  summary: H2 matrices and the H2-MG preconditioner for PETSc
  license: BSD-2-Clause
  license_file: LICENSE
