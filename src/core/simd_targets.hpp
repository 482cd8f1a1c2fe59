// Included before Highway: the baseline, AVX2 and AVX-512 are worth their compile time, and the steps between are not.
// Vectors of unknown length cannot be held in arrays, so Arm uses NEON.
#pragma once

#ifndef HWY_DISABLED_TARGETS
  #define HWY_DISABLED_TARGETS (HWY_SSSE3 | HWY_SSE4 | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | (HWY_AVX3 - 1))
#endif

// Unrolls a loop over the registers of a tile.
#define H2_UNROLL _Pragma("GCC unroll 16")
