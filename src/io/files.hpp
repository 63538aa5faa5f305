#pragma once

#include <filesystem>
#include <string>

/// Files that are either whole or absent, whenever the job is killed. One rank calls these.
namespace fpk::files {

using Path = std::filesystem::path;

/// Where a file is written before it takes its name.
Path temporary(const Path& path);

/// Creates the temporary of `path` if need be, and claims room for it on the disk. MPI-IO does not
/// reliably report a full disk, so this is where one is found.
void reserve(const Path& path, double bytes);

/// Flushes the temporary of `path` to the disk, and renames it.
void commit(const Path& path);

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
  int descriptor_;
};

}  // namespace fpk::files
