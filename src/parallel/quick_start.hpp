#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

namespace fpk {

/// Within its scope, the MPI of a process that no launcher started skips its daemon, its search for
/// networks and devices, and the session folder that such processes race for.
///
/// At its end the environment is as before, so that the process can still start an `mpirun`.
/// A process that a launcher did start gets just a default that makes its halos faster.
class QuickStart {
 public:
  QuickStart();
  ~QuickStart();
  QuickStart(const QuickStart&) = delete;
  QuickStart& operator=(const QuickStart&) = delete;

 private:
  std::optional<std::map<std::string, std::string>> before_;
};

/// Within its scope, BLAS and OpenMP use one thread, unless the environment asks for a number. They
/// read that as they are loaded, so this tells whichever of them the process has.
class OneThread {
 public:
  OneThread();
  ~OneThread();
  OneThread(const OneThread&) = delete;
  OneThread& operator=(const OneThread&) = delete;

 private:
  using Setter = void (*)(int);
  std::vector<std::pair<Setter, int>> before_;
};

}  // namespace fpk
