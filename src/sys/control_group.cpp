#include "sys/control_group.hpp"

#include "core/error.hpp"

#include <filesystem>
#include <fstream>

namespace h2 {

namespace {

// The least of limit_in(folder, unified). A line is "0::/path" for the unified hierarchy, and "4:memory:/path" for the older one.
template <class Limit>
Real least_of_groups(const std::string &listing, const std::string &root, const char *controller, Limit &&limit_in)
{
  Real least = infinity;
  std::ifstream lines(listing);
  for (std::string id, controllers, group;
       std::getline(lines, id, ':') && std::getline(lines, controllers, ':') && std::getline(lines, group);) {
    const bool unified = controllers.empty();
    if (!unified && text(",", controllers, ",").find(text(",", controller, ",")) == std::string::npos) continue;
    std::filesystem::path folder = std::filesystem::path(root) / controllers;
    for (const std::filesystem::path &part : std::filesystem::path(group)) {
      folder /= part.relative_path();
      least = std::min(least, limit_in(folder, unified));
    }
  }
  return least;
}

} // namespace

Real control_group_limit(const std::string &listing, const std::string &root)
{
  return least_of_groups(listing, root, "memory", [](const std::filesystem::path &folder, bool unified) {
    Real bytes = 0;
    return std::ifstream(folder / (unified ? "memory.max" : "memory.limit_in_bytes")) >> bytes ? bytes : infinity;
  });
}

Real control_group_cores(const std::string &listing, const std::string &root)
{
  return least_of_groups(listing, root, "cpu", [](const std::filesystem::path &folder, bool unified) {
    Real quota = 0; // no quota is written "max", or -1
    Real period = 0;
    if (unified) {
      std::ifstream(folder / "cpu.max") >> quota >> period;
    } else {
      std::ifstream(folder / "cpu.cfs_quota_us") >> quota;
      std::ifstream(folder / "cpu.cfs_period_us") >> period;
    }
    return quota > 0 && period > 0 ? quota / period : infinity;
  });
}

} // namespace h2
