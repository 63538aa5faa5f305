#pragma once

namespace fpk {

/// The `main` of fpk-run.
int run_case_file(int argc, char** argv);

}  // namespace fpk
