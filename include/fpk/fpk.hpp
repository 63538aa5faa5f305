#pragma once

/// All that a model needs.
#include "fpk/cli/app.hpp"
#include "fpk/grid/box.hpp"
#include "fpk/io/output.hpp"
#include "fpk/model/coefficient.hpp"
#include "fpk/model/problem.hpp"
#include "fpk/solver/settings.hpp"
#include "fpk/solver/solve.hpp"
