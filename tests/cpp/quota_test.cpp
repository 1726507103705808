#include "runtime/quota.hpp"

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <map>

#include "check.hpp"

namespace fpa::test {
namespace {

// The quota of a process in the groups `membership`, where the groups' directory holds these files.
double quota_given(const std::string& membership, std::map<std::string, std::string> files) {
  std::string mount = std::filesystem::temp_directory_path() / "fpa-quota-XXXXXX";
  check(mkdtemp(mount.data()) != nullptr);
  files["membership"] = membership;
  for (const auto& [name, text] : files) {
    const auto file = std::filesystem::path(mount) / name;
    std::filesystem::create_directories(file.parent_path());
    std::ofstream(file) << text;
  }
  const double quota = container_quota(mount + "/membership", mount);
  std::filesystem::remove_all(mount);
  return quota;
}

TEST(a_container_sees_its_quota_at_the_root) {
  check(quota_given("0::/\n", {{"cpu.max", "150000 100000\n"}}) == 1.5);
  check(quota_given("5:memory:/docker/1f\n4:cpu,cpuacct:/docker/1f\n",
                    {{"cpu/cpu.cfs_quota_us", "300000\n"}, {"cpu/cpu.cfs_period_us", "100000\n"}}) == 3);
}

TEST(the_least_quota_of_a_group_and_those_above_it_holds) {
  check(quota_given("0::/a/b/c\n", {{"a/cpu.max", "400000 100000\n"},
                                    {"a/b/cpu.max", "100000 50000\n"},
                                    {"a/b/c/cpu.max", "max 100000\n"},
                                    {"a/other/cpu.max", "1000 100000\n"}}) == 2);
}

TEST(cpu_may_stand_anywhere_among_the_controllers) {
  for (const std::string list : {"cpuacct,cpu", "cpu,cpuacct", "cpuset,cpu,cpuacct"}) {
    for (const std::string& mounted : {std::string("cpu"), list}) {
      check(quota_given("4:" + list + ":/a\n", {{mounted + "/a/cpu.cfs_quota_us", "200000\n"},
                                                {mounted + "/a/cpu.cfs_period_us", "100000\n"}}) == 2);
    }
  }
}

TEST(a_path_may_hold_colons) {
  const std::string path = "/pods.slice:cri-containerd:abc";
  check(quota_given("0::" + path + "\n", {{path.substr(1) + "/cpu.max", "50000 100000\n"}}) == 0.5);
  check(quota_given("4:cpu:" + path, {{"cpu" + path + "/cpu.cfs_quota_us", "300000\n"},
                                      {"cpu" + path + "/cpu.cfs_period_us", "100000\n"}}) == 3);
}

TEST(the_groups_of_other_controllers_do_not_count) {
  check(quota_given("3:cpuset:/a\n2:memory:/a:cpu:/a\n",
                    {{"cpu/a/cpu.cfs_quota_us", "100000\n"}, {"cpu/a/cpu.cfs_period_us", "100000\n"}}) ==
        kInfinity);
}

TEST(no_quota_is_no_limit) {
  check(quota_given("", {}) == kInfinity);
  check(quota_given("0::/\n", {{"cpu.max", "max 100000\n"}}) == kInfinity);
  check(quota_given("4:cpu:/\n", {{"cpu/cpu.cfs_quota_us", "-1\n"}, {"cpu/cpu.cfs_period_us", "100000\n"}}) ==
        kInfinity);
}

}  // namespace
}  // namespace fpa::test
