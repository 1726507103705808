#include "runtime/quota.hpp"

#include <algorithm>
#include <fstream>

#include "fpa/run.hpp"

namespace fpa {
namespace {

// CPUs granted by one cgroup directory, in the files of version 2 or version 1.
double quota_in(const std::string& directory) {
  double quota = 0;
  double period = 0;
  if (!(std::ifstream(directory + "/cpu.max") >> quota >> period)) {
    std::ifstream(directory + "/cpu.cfs_quota_us") >> quota;
    std::ifstream(directory + "/cpu.cfs_period_us") >> period;
  }
  return quota > 0 && period > 0 ? quota / period : kInfinity;
}

// The least quota of the group at `path` and of those above it. In a container only the root may exist.
double quota_along(const std::string& root, std::string path) {
  double quota = quota_in(root);
  for (; path.size() > 1 && path.front() == '/'; path.resize(path.rfind('/'))) {
    quota = std::min(quota, quota_in(root + path));
  }
  return quota;
}

}  // namespace

double container_quota(const std::string& membership, const std::string& mount) {
  double quota = kInfinity;
  std::ifstream groups(membership);
  // A line is number:controllers:path. The path may hold colons, and version 2 lists no controllers.
  for (std::string number, controllers, path; std::getline(groups, number, ':') &&
                                              std::getline(groups, controllers, ':') &&
                                              std::getline(groups, path);) {
    if (controllers.empty()) {
      quota = std::min(quota, quota_along(mount, path));
    } else if (("," + controllers + ",").find(",cpu,") != std::string::npos) {
      // The controllers are mounted under their list, usually with a link named cpu.
      quota =
          // NOLINTNEXTLINE(performance-inefficient-string-concatenation): a few lines, read once
          std::min({quota, quota_along(mount + "/cpu", path), quota_along(mount + "/" + controllers, path)});
    }
  }
  return quota;
}

}  // namespace fpa
