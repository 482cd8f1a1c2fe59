// Feeds each input to every mesh reader, and what is read to the cleaning. Only a text::FileError may come of it.
//
//   clang++ -std=c++20 -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -Iapps -Iinclude -o fuzz_mesh
//       tests/fuzz/mesh.cpp apps/capacitance/{mesh,geometry}/*.cpp apps/common/text_file.cpp
//   mkdir corpus && ./fuzz_mesh corpus tests/fuzz/mesh_seeds -max_total_time=600 -rss_limit_mb=1024 -malloc_limit_mb=64 -timeout=5
#include "capacitance/mesh/surface.hpp"
#include "common/text_file.hpp"

#include <cstdlib>

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t *data, std::size_t size)
{
  for (const char *path : {"a.stl", "a.obj", "a.off", "a.ply", "a.msh", "a.qui", "a.neu"}) {
    try {
      bem::Findings findings;
      const bem::Surface surface = make_surface(bem::parse_mesh({data, data + size}, path), bem::Grouping::tags, path, findings);
      for (std::size_t t = 0; t < surface.triangles.size(); ++t)
        if (!std::isnormal(surface.triangles[t].area()) || surface.conductor_of.at(t) >= std::ssize(surface.conductor_names)) std::abort();
    } catch (const text::FileError &) {
      continue;
    }
  }
  return 0;
}
