#pragma once

#include <filesystem>
#include <istream>
#include <string>
#include <vector>

#include "model/analysis.hpp"

namespace fpk {

/// As keys are spelt: in lower case, and with '-' for '_'.
std::string as_key(const std::string& name);

/// One `key = value`, from a file or a flag.
struct Entry {
  std::string key;  ///< In lower case with '-' for '_', but for the user's own names.
  std::string value;
  std::string origin;  ///< "case.ini:12", or empty for a flag.

  /// Throws `InputError`: "case.ini:12: step WHY", or "--step WHY".
  [[noreturn]] void refuse(const std::string& why) const;
};

struct Section {
  std::string kind;  ///< "population", or empty for the top level.
  std::string name;
  std::string origin;
  std::vector<Entry> entries;

  const Entry* find(const std::string& key) const;
  /// Adds an entry as a user typed it. Throws `InputError` if it is empty, or its key is there
  /// already.
  void add(const std::string& key, const std::string& value, const std::string& where);
  /// Adds an entry, or replaces the one with its key.
  void set(const Entry& entry);
  /// Removes a key, and those that continue it after a dot.
  void erase(const std::string& key);
  /// Whether its keys are names of the user's choice.
  bool defines_names() const { return kind == "parameters" || kind == "definitions"; }
  std::string title() const { return name.empty() ? kind : kind + "." + name; }
};

/// A case file or a settings file, as text: nothing in it has been evaluated.
struct Document {
  static constexpr std::size_t largest_bytes = 1 << 20;

  /// Throws `InputError`, with file and line, if a line is neither a section nor an entry.
  static Document parse(std::istream& stream, const std::string& source);
  /// Rank 0 reads the file for all. Collective.
  static Document load(const std::filesystem::path& path);

  /// For a caller that has the parts already. `origin` stands for file and line in messages.
  Section& add_section(const std::string& title, const std::string& origin);

  /// Text that `parse` turns into the same document.
  std::string text() const;

  /// An error's message, after the file and line of its place.
  std::string locate(const Error& error) const;

  std::string source;
  std::filesystem::path folder;  ///< What relative paths in it start from.
  Section top;
  std::vector<Section> sections;
  std::vector<std::string> warnings;
};

}  // namespace fpk
