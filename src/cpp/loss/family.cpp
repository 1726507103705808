#include "loss/family.hpp"

#include <array>
#include <cmath>
#include <string>
#include <tuple>

#include "loss/family_list.hpp"
#include "runtime/require.hpp"

namespace fpa {

#define FPA_DECLARE(name) Family name##_family();
FPA_FAMILIES(FPA_DECLARE)

std::span<const LossFamily* const> loss_families() {
#define FPA_LIST(name) name##_family(),
  static const std::array families{FPA_FAMILIES(FPA_LIST)};
  static const auto table = std::apply(
      [](const auto&... each) { return std::array<const LossFamily*, sizeof...(each)>{&each...}; }, families);
  return table;
}

const LossFamily& loss_family(std::string_view name) {
  for (const LossFamily* family : loss_families()) {
    if (family->name == name) return *family;
  }
  std::string names;
  for (const LossFamily* family : loss_families())
    names += (names.empty() ? "'" : ", '") + std::string(family->name) + "'";
  reject(Argument{"loss"}, " is '", name, "'; it must be one of ", names);
}

const Family& find_family(std::string_view name) { return static_cast<const Family&>(loss_family(name)); }

void LossFamily::check_parameters(const LossFunction& loss) const {
  for (const LossParameter& parameter : parameters) {
    const double value = loss.*parameter.field;
    if ((value > parameter.low && value < parameter.high) || (parameter.automatic && std::isnan(value)))
      continue;
    const Argument given = Argument{parameter.name}.is(value);
    if (parameter.high == kInfinity) reject(title, "'s ", given, "; it must be finite and > ", parameter.low);
    reject(title, "'s ", given, "; it must be in (", parameter.low, ", ", parameter.high, ")");
  }
}

}  // namespace fpa
