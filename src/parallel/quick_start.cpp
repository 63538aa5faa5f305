#include "parallel/quick_start.hpp"

#include <dlfcn.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string_view>

namespace fpk {
namespace {

constexpr std::array launchers_marks{"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD",
                                     "ALPS_APP_PE"};

/// Each version of Open MPI ignores those of the others.
constexpr std::array<std::array<const char*, 2>, 7> settings{
    {{"OMPI_MCA_ess_singleton_isolated", "1"},
     {"OMPI_MCA_orte_create_session_dirs", "0"},
     {"OMPI_MCA_pml", "ob1"},
     {"OMPI_MCA_btl", "self"},
     {"OMPI_MCA_osc", "^ucx"},
     {"HWLOC_COMPONENTS", "-linuxio"},
     {"HWLOC_PLUGINS_PATH", ""}}};

/// Open MPI takes any process in a step of SLURM for one of its tasks, and wants to hear from srun.
constexpr std::array marks_of_a_step{"SLURM_NODELIST", "SLURM_STEP_ID"};

struct ThreadedLibrary {
  const char* variable;
  const char* get;
  const char* set;
};

/// Those that take all cores unless they are told. FlexiBLAS usually stands in front of OpenBLAS.
constexpr std::array<ThreadedLibrary, 4> threaded_libraries{
    {{"OMP_NUM_THREADS", "omp_get_max_threads", "omp_set_num_threads"},
     {"OPENBLAS_NUM_THREADS", "openblas_get_num_threads", "openblas_set_num_threads"},
     {"MKL_NUM_THREADS", "MKL_Get_Max_Threads", "MKL_Set_Num_Threads"},
     {"OPENBLAS_NUM_THREADS", "flexiblas_get_num_threads", "flexiblas_set_num_threads"}}};

bool is_set(const char* variable) { return std::getenv(variable) != nullptr; }

/// The tasks of a step may meet without any mark, but a terminal's shell is not one of them.
bool is_launched() {
  const char* tasks = std::getenv("SLURM_STEP_NUM_TASKS");
  return std::ranges::any_of(launchers_marks, is_set) ||
         (tasks != nullptr && std::string_view(tasks) != "1" && !is_set("SLURM_PTY_PORT"));
}

std::map<std::string, std::string> environment() {
  std::map<std::string, std::string> found;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (const std::size_t equals = text.find('='); equals != std::string_view::npos)
      found.emplace(text.substr(0, equals), text.substr(equals + 1));
  }
  return found;
}

}  // namespace

QuickStart::QuickStart() {
  if (is_launched()) {
    // Open MPI 4 would have the kernel copy each halo, and pin its pages for that. One of 100 kB
    // then takes twice as long or more.
    setenv("OMPI_MCA_btl_vader_single_copy_mechanism", "none", 0);
    return;
  }
  before_ = environment();
  for (const auto& [name, value] : settings) setenv(name, value, 0);
  for (const char* mark : marks_of_a_step) unsetenv(mark);
}

QuickStart::~QuickStart() {
  if (!before_) return;
  for (const auto& [name, value] : environment()) {
    if (!before_->contains(name)) unsetenv(name.c_str());
  }
  for (const auto& [name, value] : *before_) setenv(name.c_str(), value.c_str(), 1);
}

OneThread::OneThread() {
  if (is_set("OMP_NUM_THREADS")) return;  // They all heed it.
  for (const ThreadedLibrary& library : threaded_libraries) {
    const auto get = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, library.get));
    const auto set = reinterpret_cast<Setter>(dlsym(RTLD_DEFAULT, library.set));
    if (get != nullptr && set != nullptr && !is_set(library.variable) && get() > 1)
      before_.emplace_back(set, get());
  }
  for (const auto& [set, count] : before_) set(1);
}

OneThread::~OneThread() {
  for (const auto& [set, count] : before_) set(count);
}

}  // namespace fpk
