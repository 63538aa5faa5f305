# shellcheck shell=bash
# Installs what fpk needs, and builds it. The scripts beside this one source it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=$root/build

# shellcheck disable=SC2034 # Its callers add to it.
packages=(
  g++ cmake ninja-build ccache pkg-config git openmpi-bin libopenmpi-dev libpetsc-real-dev
  libhdf5-openmpi-dev libboost-program-options-dev libhwy-dev libfftw3-mpi-dev libfftw3-dev
  libicu-dev libfmt-dev nlohmann-json3-dev libgtest-dev python3-h5py python3-matplotlib
)

# Containers run as root, which Open MPI refuses unless it is told.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

fail() {
  echo "$(basename "$0"): error: $*" >&2
  exit 2
}

# Installs those of the given Debian packages that are missing, if this user may. If not, the
# libraries may still come from modules, so it only says what it could not do.
install_packages() {
  local package missing=() as_root=()
  command -v apt-get >/dev/null || return 0
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null || ! { sudo -n true 2>/dev/null || [[ -t 0 && " $(id -Gn) " == *" sudo "* ]]; }; then
      echo "Without root, these packages cannot be installed: ${missing[*]}"
      echo "Looking for them among your modules instead."
      return 0
    fi
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

require_tools() {
  local absent=""
  command -v cmake >/dev/null || absent+=$'\n  CMake 3.25 or later (Debian package cmake)'
  command -v "${CXX:-c++}" >/dev/null || absent+=$'\n  a C++20 compiler (Debian package g++)'
  command -v ninja >/dev/null || command -v make >/dev/null || absent+=$'\n  Ninja or Make (Debian package ninja-build)'
  command -v mpirun >/dev/null || absent+=$'\n  mpirun from Open MPI (Debian package openmpi-bin)'
  [[ -z $absent ]] || fail "fpk cannot find:$absent
Load their modules and try again. The libraries are checked next; docs/install.md lists them."
}

# configure [CMAKE OPTIONS]
configure() {
  local generator=()
  require_tools
  if [[ ! -e $build/CMakeCache.txt ]] && command -v ninja >/dev/null; then generator=(-G Ninja); fi
  cmake -S "$root" -B "$build" "${generator[@]}" --log-level=WARNING "$@" || exit 2
}

compile_programs() {
  compile --target fpk-species fpk-segregation fpk-evacuation fpk-households fpk-kinetic fpk-run fpk-verify fpk-bench
}

compile() {
  cmake --build "$build" --parallel "${CMAKE_BUILD_PARALLEL_LEVEL:-$(nproc)}" "$@"
}
