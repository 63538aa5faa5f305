#include "parallel/quick_start.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string_view>

namespace fpk {
namespace {

constexpr std::array launchers_marks{"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD",
                                     "ALPS_APP_PE"};

/// Each version of Open MPI ignores those of the others.
constexpr std::array<std::array<const char*, 2>, 7> settings{
    {{"OMPI_MCA_ess_singleton_isolated", "1"},
     {"OMPI_MCA_orte_create_session_dirs", "0"},
     {"OMPI_MCA_pml", "ob1"},
     {"OMPI_MCA_btl", "self"},
     {"OMPI_MCA_osc", "^ucx"},
     {"HWLOC_COMPONENTS", "-linuxio"},
     {"HWLOC_PLUGINS_PATH", ""}}};

std::map<std::string, std::string> environment() {
  std::map<std::string, std::string> found;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (const std::size_t equals = text.find('='); equals != std::string_view::npos)
      found.emplace(text.substr(0, equals), text.substr(equals + 1));
  }
  return found;
}

}  // namespace

QuickStart::QuickStart() {
  if (std::ranges::any_of(launchers_marks,
                          [](const char* mark) { return std::getenv(mark) != nullptr; }))
    return;
  before_ = environment();
  for (const auto& [name, value] : settings) setenv(name, value, 0);
}

QuickStart::~QuickStart() {
  if (!before_) return;
  for (const auto& [name, value] : environment()) {
    const auto known = before_->find(name);
    if (known == before_->end()) {
      unsetenv(name.c_str());
    } else if (known->second != value) {
      setenv(name.c_str(), known->second.c_str(), 1);
    }
  }
}

}  // namespace fpk
