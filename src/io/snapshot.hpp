#pragma once

#include <string>
#include <vector>

#include "fpk/model/problem.hpp"
#include "io/files.hpp"
#include "solver/outputs.hpp"

namespace fpk {

/// The version of the layout of snapshots, checkpoints and summaries.
inline constexpr int format_version = 2;

/// "snapshot-000012.h5".
std::string snapshot_name(std::size_t number);

/// Writes all outputs of a solution at its present time. Collective.
void write_snapshot(const files::Path& path, Solution& solution);

/// The XDMF text that presents the snapshots at these times to ParaView.
std::string xdmf_index(const Problem& problem, const std::vector<double>& times);

}  // namespace fpk
