#pragma once

#include "cli/job.hpp"

namespace fpk {

/// The `main` of fpk-run.
int run_case_file(int argc, char** argv);

/// The job that a case file states, with the defaults of `fpk-run` and these flags. `supplied` has
/// the functions and arrays that it names. Collective.
Job job_of_case(Document document, const Section& flags, Scope supplied = {});

}  // namespace fpk
