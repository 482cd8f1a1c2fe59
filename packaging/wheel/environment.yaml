# What builds the wheel. The sysroot is old so that only the bundled libraries limit where it runs.
channels: [conda-forge]
dependencies:
  - gcc_linux-64=15
  - gxx_linux-64=15
  - sysroot_linux-64=2.28
  - cmake
  - ninja
  - make
  - pkg-config
  - openblas=*=*pthreads*
  - libhwy
  - libboost-headers
  - zlib
  - python=3.13
  - python-build
  - setuptools
  - wheel
  - auditwheel
  - patchelf
