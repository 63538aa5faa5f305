#pragma once

#include <optional>
#include <string>
#include <vector>

#include "casefile/formula.hpp"

/// The values of entries. A number may be a formula of the scope's constants.
/// Each function throws `InputError`, with the entry's origin, if the value is not of its kind.
namespace fpk::values {

double number(const Entry& entry, const Scope& scope);
/// Its value, if it is written as inf or -inf.
std::optional<double> infinity(const Entry& entry, const Scope& scope);
/// That, or a number.
double bound(const Entry& entry, const Scope& scope);
double positive(const Entry& entry, const Scope& scope);
int whole(const Entry& entry, const Scope& scope);
bool boolean(const Entry& entry);

/// The place of the value among `choices`.
int choice(const Entry& entry, const std::vector<std::string>& choices);

/// In seconds, from "90", "90s", "15m", "2h", "1d", or SLURM's "MM:SS" and "[D-]HH:MM:SS".
double duration(const Entry& entry);

/// Whether commas in a list could be decimal marks, as in "0,5".
bool may_have_decimal_commas(const Entry& entry);

/// Numbers between spaces or commas, with or without brackets around them. Commas that could be
/// decimal marks are refused, unless `commas_separate`.
std::vector<double> list(const Entry& entry, const Scope& scope, bool commas_separate = false,
                         double (*read)(const Entry&, const Scope&) = number);

/// Names that spaces or commas separate.
std::vector<std::string> words(const Entry& entry);

}  // namespace fpk::values
