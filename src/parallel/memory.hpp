#pragma once

#include <string>

namespace fpk {

/// Bytes that the tightest rank can still take: its share of its node's free memory, within any
/// limit set by a control group (as SLURM does) or by `ulimit`. Collective.
double available_bytes_per_rank();

/// The most memory that this process has held.
double peak_bytes();

/// "1.5 GiB".
std::string format_bytes(double bytes);

}  // namespace fpk
