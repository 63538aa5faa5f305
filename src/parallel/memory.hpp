#pragma once

#include <string>
#include <vector>

namespace fpk {

/// Bytes that the tightest rank can still take: its share of its node's free memory, within any
/// limit set by a control group (as SLURM does) or by `ulimit`. Collective.
double available_bytes_per_rank();

/// The most memory that this process has held.
double peak_bytes();

inline constexpr std::size_t huge_page = std::size_t{2} << 20;

/// Asks for huge pages behind memory that is still untouched. They are much cheaper to touch first.
void prefer_huge_pages(void* memory, std::size_t bytes);

/// `values.resize(count)`, on huge pages.
void resize_large(std::vector<double>& values, std::size_t count);

/// "1.5 GiB".
std::string format_bytes(double bytes);

}  // namespace fpk
