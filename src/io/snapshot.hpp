#pragma once

#include <span>
#include <string>
#include <vector>

#include "fpk/model/problem.hpp"
#include "io/files.hpp"
#include "march/observer.hpp"

namespace fpk {

/// The version of the layout of snapshots, checkpoints and summaries.
inline constexpr int format_version = 1;

/// "snapshot-000012.h5".
std::string snapshot_name(std::size_t number);

/// Collective.
void write_snapshot(const files::Path& path, double time, std::span<const Portrait> populations);

/// The XDMF text that presents the snapshots at these times to ParaView.
std::string xdmf_index(const Problem& problem, const std::vector<double>& times);

}  // namespace fpk
