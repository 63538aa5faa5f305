#include "io/files.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <unistd.h>

#include <dirent.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <cerrno>
#include <cstring>
#include <memory>

#include "parallel/error.hpp"

namespace fpk::files {
namespace {

/// Opens `actual`, and runs `action` on it, which returns false on failure and leaves `errno`.
template <class Action>
void write_to(const Path& path, const Path& actual, int flags, Action action) {
  const int descriptor = open(actual.c_str(), O_WRONLY | O_CLOEXEC | flags, 0666);
  int failure = descriptor >= 0 && action(descriptor) ? 0 : errno;
  if (descriptor >= 0 && close(descriptor) != 0 && failure == 0) failure = errno;
  if (failure == 0) return;
  if (actual != path && (flags & O_TRUNC) != 0) unlink(actual.c_str());
  throw write_error(path, failure);
}

bool write_all(int descriptor, const std::string& text) {
  for (std::size_t done = 0; done < text.size();) {
    const ssize_t count = write(descriptor, &text[done], text.size() - done);
    if (count < 0 && errno != EINTR) return false;
    if (count > 0) done += count;
  }
  return true;
}

}  // namespace

Error write_error(const Path& path, int failure) {
  const char* way_out = "mend that, then go on with --restart";
  if (failure == ENOSPC || failure == EDQUOT || failure == EFBIG)
    way_out = "free some disk space, then go on with --restart";
  if (failure == EACCES || failure == EPERM || failure == EROFS || failure == ENOENT)
    way_out = "choose a folder that you can write to with --output";
  return Error(
      fmt::format("cannot write {}: {}; {}", path.string(), std::strerror(failure), way_out));
}

Path temporary(const Path& path) { return path.string() + ".tmp"; }

void reserve(const Path& path, double bytes) {
  write_to(path, temporary(path), O_CREAT, [&](int descriptor) {
#ifdef __linux__
    if (fallocate(descriptor, 0, 0, static_cast<off_t>(bytes)) == 0) return true;
    if (errno != EOPNOTSUPP && errno != ENOSYS && errno != EINTR) return false;
#endif
    std::error_code unknown;
    const auto free = std::filesystem::space(temporary(path), unknown).available;
    errno = ENOSPC;
    return static_cast<double>(free) >= bytes;
  });
}

void commit(const Path& path) {
  const Path written = temporary(path);
  write_to(path, written, 0, [&](int descriptor) {
    return (fsync(descriptor) == 0 || errno == EINVAL) &&
           rename(written.c_str(), path.c_str()) == 0;
  });
  // The new name lasts through a crash only once its folder is on the disk. Not all systems allow
  // that.
  const int folder = open((path.parent_path() / ".").c_str(), O_RDONLY | O_CLOEXEC);
  if (folder < 0) return;
  fsync(folder);
  close(folder);
}

void detach(const Path& path) noexcept {
  // It runs while a failed allocation unwinds, so it takes no memory by new.
  struct stat wanted {};
  const std::unique_ptr<DIR, int (*)(DIR*)> open_files(opendir("/proc/self/fd"), closedir);
  if (!open_files || stat(path.c_str(), &wanted) != 0) return;
  const int scratch = memfd_create("fpk", MFD_CLOEXEC);
  while (const dirent* entry = readdir(open_files.get())) {
    const int descriptor = std::atoi(entry->d_name);
    struct stat found {};
    if (fstat(descriptor, &found) == 0 && found.st_ino == wanted.st_ino &&
        found.st_dev == wanted.st_dev)
      dup2(scratch, descriptor);
  }
  close(scratch);
}

void replace(const Path& path, const std::string& text) {
  write_to(path, temporary(path), O_CREAT | O_TRUNC,
           [&](int descriptor) { return write_all(descriptor, text); });
  commit(path);
}

void append(const Path& path, const std::string& text) {
  write_to(path, path, O_CREAT | O_APPEND,
           [&](int descriptor) { return write_all(descriptor, text); });
}

/// NFS locks only what is open for writing, which a folder cannot be.
FolderLock::FolderLock(const Path& folder) : path_(folder / ".fpk-lock") {
  // Some cluster file systems have no locks; a run must still work there.
  while ((descriptor_ = open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666)) >= 0) {
    const bool busy = flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    struct stat status {};
    // The run before may have removed the file in between.
    if (!busy && (fstat(descriptor_, &status) != 0 || status.st_nlink > 0)) return;
    close(descriptor_);
    if (!busy) continue;
    throw InputError(fmt::format(
        "another run is writing to {}; wait for it, or choose another --output", folder.string()));
  }
}

FolderLock::~FolderLock() {
  if (descriptor_ < 0) return;
  unlink(path_.c_str());
  close(descriptor_);
}

PlainName::PlainName(const Path& path) : name_(path) {
  constexpr std::size_t longest = 160;
  std::error_code unknown;
  if (name_.find(':') == std::string::npos &&
      std::filesystem::absolute(path, unknown).native().size() <= longest)
    return;
  descriptor_ = open((path.parent_path() / ".").c_str(), O_RDONLY | O_CLOEXEC);
  const Path folder = fmt::format("/proc/self/fd/{}", descriptor_);
  if (std::filesystem::exists(folder, unknown)) name_ = folder / path.filename();
}

PlainName::~PlainName() {
  if (descriptor_ >= 0) close(descriptor_);
}

}  // namespace fpk::files
