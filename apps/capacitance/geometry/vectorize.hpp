// Compiles a function for wider vectors too, where the loader can choose.
#pragma once

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
  #define ALSO_FOR_AVX2 [[gnu::target_clones("avx2", "default")]]
#else
  #define ALSO_FOR_AVX2
#endif
