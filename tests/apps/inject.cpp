// A library to preload, which makes one rank meet a fault at a counted moment.
//
// FPK_FAULT is "ACTION CLOCK RANK MOMENT". The clock "memory" counts allocations, and "files"
// counts calls that change a file under FPK_FAULT_FOLDER. The action is "signal=N", "fail=ERRNO"
// for that one call, "fail-on=ERRNO" for all from then on, or "count=0", which writes both clocks
// of each rank to FPK_FAULT_FOLDER.RANK at its exit. "quota=BYTES" fails all writes past that place
// in a file. A rank of -1 stands for all.

#include <dlfcn.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <string_view>

namespace {

enum Clock { memory, files };

struct Fault {
  Fault() {
    const char* text = std::getenv("FPK_FAULT");
    const char* own = std::getenv("OMPI_COMM_WORLD_RANK");
    std::array<char, 16> clock_name{};
    int wanted = -1;
    rank = own != nullptr ? std::atoi(own) : 0;
    if (text == nullptr || folder == nullptr) return;
    std::sscanf(text, "%15[^=]=%ld %15s %d %ld", action.data(), &number, clock_name.data(), &wanted,
                &moment);
    clock = std::strcmp(clock_name.data(), "files") == 0 ? files : memory;
    is_armed = wanted == rank || wanted < 0;
  }
  ~Fault() {
    if (!does("count")) return;
    std::array<char, 4096> path{};
    std::snprintf(path.data(), path.size(), "%s.%d", folder, rank);
    std::FILE* file = std::fopen(path.data(), "w");
    std::fprintf(file, "%ld %ld\n", counts[memory], counts[files]);
    std::fclose(file);
  }

  bool does(std::string_view name) const { return is_armed && name == action.data(); }

  /// Returns whether the call is to fail.
  bool tick(Clock which) {
    const long now = counts.at(which)++;
    if (which != clock || now < moment) return false;
    if (now == moment && does("signal")) std::raise(static_cast<int>(number));
    if (!does("fail-on") && !(now == moment && does("fail"))) return false;
    errno = static_cast<int>(number);
    return true;
  }

  const char* folder = std::getenv("FPK_FAULT_FOLDER");
  std::array<char, 16> action{};
  long number = 0;
  long moment = 0;
  Clock clock = memory;
  int rank = 0;
  bool is_armed = false;
  std::array<long, 2> counts{};
};

Fault& fault() {
  static Fault one;
  return one;
}

bool is_output(const char* path) {
  return fault().folder != nullptr && std::string_view(path).starts_with(fault().folder);
}

bool file_fails(int descriptor, off_t end = 0) {
  std::array<char, 64> link{};
  std::array<char, 4096> path{};
  std::snprintf(link.data(), link.size(), "/proc/self/fd/%d", descriptor);
  if (readlink(link.data(), path.data(), path.size() - 1) < 0 || !is_output(path.data()))
    return false;
  if (!fault().does("quota") || end <= fault().number) return fault().tick(files);
  errno = EDQUOT;
  return true;
}

/// The libraries of MPI and C are not asked to survive a failed allocation.
bool allocation_fails(void* caller) {
  Dl_info place{};
  dladdr(caller, &place);
  const std::string_view library = place.dli_fname != nullptr ? place.dli_fname : "";
  const bool counts = library.find("libfpk") != std::string_view::npos ||
                      library.find("libpetsc") != std::string_view::npos;
  return counts && fault().tick(memory);
}

template <class Function>
Function* real(Function* /*own*/, const char* name) {
  return reinterpret_cast<Function*>(dlsym(RTLD_NEXT, name));
}

}  // namespace

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,misc-new-delete-overloads)
void* operator new(std::size_t bytes) {
  void* memory = fault().tick(Clock::memory) ? nullptr : std::malloc(bytes > 0 ? bytes : 1);
  return memory != nullptr ? memory : throw std::bad_alloc();
}

extern "C" {

int posix_memalign(void** memory, std::size_t alignment, std::size_t bytes) noexcept {
  static auto* const next = real(posix_memalign, "posix_memalign");
  return allocation_fails(__builtin_return_address(0)) ? ENOMEM : next(memory, alignment, bytes);
}

void* memalign(std::size_t alignment, std::size_t bytes) noexcept {
  static auto* const next = real(memalign, "memalign");
  return allocation_fails(__builtin_return_address(0)) ? nullptr : next(alignment, bytes);
}

ssize_t write(int file, const void* data, std::size_t bytes) {
  static auto* const next = real(write, "write");
  return file_fails(file) ? -1 : next(file, data, bytes);
}

ssize_t pwrite(int file, const void* data, std::size_t bytes, off_t at) {
  static auto* const next = real(pwrite, "pwrite");
  return file_fails(file, at + static_cast<off_t>(bytes)) ? -1 : next(file, data, bytes, at);
}

ssize_t pwrite64(int file, const void* data, std::size_t bytes, off_t at) {
  return pwrite(file, data, bytes, at);
}

ssize_t pwritev(int file, const iovec* parts, int count, off_t at) {
  static auto* const next = real(pwritev, "pwritev");
  off_t end = at;
  for (int i = 0; i < count; ++i) end += static_cast<off_t>(parts[i].iov_len);
  return file_fails(file, end) ? -1 : next(file, parts, count, at);
}

int fsync(int file) {
  static auto* const next = real(fsync, "fsync");
  return file_fails(file) ? -1 : next(file);
}

int rename(const char* from, const char* to) noexcept {
  static auto* const next = real(rename, "rename");
  return is_output(to) && fault().tick(files) ? -1 : next(from, to);
}

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name,misc-new-delete-overloads)
