#pragma once

#include <algorithm>
#include <string>
#include <vector>

namespace fpk {

/// The bytes that something takes on one rank.
struct Footprint {
  double kept = 0;
  double passing = 0;     ///< On top of that for a moment, while nothing else does the same.
  double setting_up = 0;  ///< The same, but before most of what is kept exists.

  void add(const Footprint& other) {
    kept += other.kept;
    passing = std::max(passing, other.passing);
    setting_up = std::max(setting_up, other.setting_up);
  }
};

/// Bytes that the tightest rank can still take: its share of its node's free memory, within any
/// limit set by a control group (as SLURM does) or by `ulimit`. Collective.
double available_bytes_per_rank();

/// The memory that this process holds, and the most that it has held.
double resident_bytes();
double peak_bytes();

inline constexpr std::size_t huge_page = std::size_t{2} << 20;

/// Asks for huge pages behind memory that is still untouched. They are much cheaper to touch first.
void prefer_huge_pages(void* memory, std::size_t bytes);

/// Gives the pages of a large block that is about to be freed back to the system. The allocator
/// would keep them, and fields whose margins widen would leave a trail of them.
void release_pages(void* memory, std::size_t bytes);

/// `values.reserve(count)` and `values.resize(count)`, on huge pages.
void reserve_large(std::vector<double>& values, std::size_t count);
void resize_large(std::vector<double>& values, std::size_t count);

/// "1.5 GiB".
std::string format_bytes(double bytes);

}  // namespace fpk
