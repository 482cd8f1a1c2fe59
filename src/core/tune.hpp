#pragma once
#include <cstdio>
#include <cstdlib>
#include <map>
#include <string>
namespace h2 {
inline double tune(const char *name, double value)
{
  const char *s = std::getenv(name);
  return s ? std::atof(s) : value;
}
struct Stats {
  std::map<std::string, double> m;
  ~Stats()
  {
    if (std::getenv("STATS"))
      for (auto &[k, v] : m) std::printf("%s=%g\n", k.c_str(), v);
  }
};
inline Stats stats;
inline void stat(const char *name, double v)
{
  stats.m[name] += v;
}
} // namespace h2
