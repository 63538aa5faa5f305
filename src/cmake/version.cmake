# Writes the version and the git revision of SOURCE into the header OUTPUT.
set(revision "")
if(EXISTS "${SOURCE}/.git")
  execute_process(COMMAND git -C "${SOURCE}" describe --always --dirty --abbrev=12 --exclude=*
                  OUTPUT_VARIABLE revision OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
if(NOT revision)
  set(revision unknown)
endif()
file(CONFIGURE OUTPUT "${OUTPUT}" CONTENT [[
#pragma once

namespace fpk {
inline constexpr const char* version = "@VERSION@";
inline constexpr const char* revision = "@revision@";
}  // namespace fpk
]] @ONLY)
