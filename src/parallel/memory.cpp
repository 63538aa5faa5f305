#include "parallel/memory.hpp"

#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <limits>
#include <memory>

#include "parallel/petsc.hpp"
#include "parallel/reduction.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

constexpr double unlimited = std::numeric_limits<double>::infinity();

/// The number after `key` in a file of /proc, or the first number if `key` is empty.
double read_number(const std::filesystem::path& path, const std::string& key, double otherwise) {
  std::ifstream file(path);
  for (std::string word; word != key && file >> word;) {
  }
  double value = 0;
  return file >> value ? value : otherwise;
}

/// The tightest limit of this process's control group and its parents, in either version.
double control_group_limit() {
  double limit = unlimited;
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.starts_with("0::");
    if (!unified && line.find(":memory:") == std::string::npos) continue;
    const std::filesystem::path root = unified ? "/sys/fs/cgroup" : "/sys/fs/cgroup/memory";
    const char* name = unified ? "memory.max" : "memory.limit_in_bytes";
    for (std::filesystem::path group = line.substr(line.rfind(':') + 1);;
         group = group.parent_path()) {
      limit = std::min(limit, read_number(root / group.relative_path() / name, "", unlimited));
      if (!group.has_relative_path()) break;
    }
  }
  return limit;
}

double status_bytes(const std::string& key) {
  return 1024 * read_number("/proc/self/status", key, 0);
}

/// Ranks outside the communicator may be solving too. They cannot be asked, but the launcher has
/// counted them: Open MPI's, MPICH's, Cray's or SLURM's.
int ranks_that_share_memory() {
  int launched = 1;
  for (const char* name : {"OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE",
                           "SLURM_STEP_TASKS_PER_NODE"}) {
    const char* text = std::getenv(name);
    if (text == nullptr) continue;
    std::from_chars(text, text + std::strlen(text), launched);
    break;
  }
  int world = 1;
  MPI_Comm_size(MPI_COMM_WORLD, &world);
  return std::max(ranks_on_this_node(), std::min(launched, world));
}

}  // namespace

double available_bytes_per_rank() {
  static const double group_limit = control_group_limit();
  const int sharing = ranks_that_share_memory();
  double bytes =
      std::min(1024 * read_number("/proc/meminfo", "MemAvailable:", unlimited) / sharing,
               group_limit < 1e18 ? group_limit / sharing - status_bytes("RssAnon:") : unlimited);
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    bytes = std::min(bytes, static_cast<double>(limit.rlim_cur) - status_bytes("VmSize:"));
  }
  return -global_max(-bytes);
}

double resident_bytes() { return status_bytes("VmRSS:"); }

double peak_bytes() { return status_bytes("VmHWM:"); }

void prefer_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  if (std::align(huge_page, huge_page, memory, bytes) != nullptr) {
    madvise(memory, bytes - bytes % huge_page, MADV_HUGEPAGE);
  }
#endif
}

void release_pages(void* memory, std::size_t bytes) {
  static const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  if (bytes < huge_page / 4 || std::align(page, page, memory, bytes) == nullptr) return;
  madvise(memory, bytes - bytes % page, MADV_DONTNEED);
}

void reserve_large(std::vector<double>& values, std::size_t count) {
  if (values.capacity() >= count) return;
  values.reserve(count);
  prefer_huge_pages(values.data(), count * sizeof(double));
}

void resize_large(std::vector<double>& values, std::size_t count) {
  reserve_large(values, count);
  values.resize(count);
}

std::string format_bytes(double bytes) {
  constexpr std::array units{"B", "KiB", "MiB", "GiB", "TiB", "PiB"};
  std::size_t unit = 0;
  for (; bytes >= 1000 && unit + 1 < units.size(); ++unit) bytes /= 1024;
  return fmt::format("{:.3g} {}", bytes, units[unit]);
}

}  // namespace fpk
