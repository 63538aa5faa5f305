#pragma once

#include <filesystem>
#include <string>

#include "fpk/parallel/error.hpp"

/// Files that are either whole or absent, whenever the job is killed. One rank calls these.
namespace fpk::files {

using Path = std::filesystem::path;

/// The error for a write that has failed with that `errno`.
Error write_error(const Path& path, int failure);

/// Where a file is written before it takes its name.
Path temporary(const Path& path);

/// Creates the temporary of `path` if need be, and claims room for it on the disk. MPI-IO says
/// little of why a write fails, so this is where a full disk is found.
void reserve(const Path& path, double bytes);

/// Flushes the temporary of `path` to the disk, and renames it.
void commit(const Path& path);

/// Turns all that this process has open of a file into scratch memory.
void detach(const Path& path) noexcept;

void replace(const Path& path, const std::string& text);
void append(const Path& path, const std::string& text);

/// Keeps other runs out of a folder for as long as it lives.
class FolderLock {
 public:
  explicit FolderLock(const Path& folder);
  ~FolderLock();
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;

 private:
  Path path_;
  int descriptor_ = -1;
};

/// A short name without a colon for a file, for as long as this lives. Open MPI aborts on a path of
/// 248 characters, and ROMIO takes what stands before a colon for the kind of file system.
class PlainName {
 public:
  explicit PlainName(const Path& path);
  ~PlainName();
  PlainName(const PlainName&) = delete;
  PlainName& operator=(const PlainName&) = delete;

  const char* c_str() const { return name_.c_str(); }

 private:
  std::string name_;
  int descriptor_ = -1;
};

}  // namespace fpk::files
