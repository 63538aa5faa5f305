#include "casefile/initial_file.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <fstream>
#include <regex>

#include "io/text.hpp"

namespace fpk {
namespace {

namespace fs = std::filesystem;

constexpr double largest_csv_bytes = 256 << 20;

template <class Action>
auto blaming(const Entry& entry, const Action& action) {
  try {
    return action();
  } catch (const InputError& error) {
    entry.refuse(fmt::format("cannot be used: {}", error.what()));
  }
}

bool is_garbled(const std::string& name) { return name.find("\uFFFD") != std::string::npos; }

/// Where either name was not UTF-8, only the places of its letters beyond ASCII are known.
bool may_mean(const std::string& typed, const std::string& name) {
  if (!is_garbled(typed + name)) return typed == name;
  static const std::regex beyond_ascii("[^ -~]+");
  return std::regex_replace(typed, beyond_ascii, "/") ==
         std::regex_replace(name, beyond_ascii, "/");
}

/// The text of a case file has been made plain, but the names on disk have not.
fs::path on_disk(const fs::path& typed) {
  std::error_code absent;
  if (fs::exists(typed, absent) || !typed.has_relative_path()) return typed;
  const fs::path folder = on_disk(typed.parent_path());
  if (fs::exists(folder / typed.filename(), absent)) return folder / typed.filename();
  std::vector<fs::path> found;
  for (const auto& entry : fs::directory_iterator(folder.empty() ? "." : folder, absent)) {
    const fs::path name = entry.path().filename();
    if (may_mean(typed.filename(), text::plain(name))) found.push_back(folder / name);
  }
  return found.size() == 1 ? found[0] : typed;
}

Array array_in_file(Entry& entry, const fs::path& folder, const Population& population,
                    Case& built) {
  std::error_code absent;
  std::string file = entry.value;
  std::string dataset;
  const std::size_t colon = file.rfind(':');
  if (colon != std::string::npos && !fs::exists(folder / file, absent)) {
    dataset = file.substr(colon + 1);
    file.resize(colon);
  }
  const fs::path path = on_disk(folder / file);
  std::ifstream probe;
  if (fs::is_regular_file(path, absent)) probe.open(path, std::ios::binary);
  if (!probe.is_open()) {
    entry.refuse(fmt::format(
        "names {}, which cannot be read as a file; paths start from the case file's folder{}",
        path.string(), is_garbled(file) ? ". Save the case file as UTF-8" : ""));
  }
  if (path != folder / file && is_garbled(file + text::plain(path))) {
    built.notices.push_back(fmt::format("{}: a name is not UTF-8, so the file is taken to be {}.",
                                        entry.origin, text::plain(path)));
  }
  built.input_files.push_back(fs::canonical(path));
  entry.value = built.input_files.back().string() + (dataset.empty() ? "" : ":" + dataset);
  std::string signature(4, ' ');
  probe.read(signature.data(), std::ssize(signature));
  const std::string extension = text::lowered(path.extension().string());
  return blaming(entry, [&] {
    if (signature == "\x93NUM" || extension == ".npy") return npy_array(path);
    if (extension == ".npz")
      throw InputError(path.string() + " is an archive; write the one array with numpy.save");
    if (signature == "\x89HDF" || extension == ".h5" || extension == ".hdf5" || !dataset.empty())
      return hdf5_array(path, dataset, population);
    if (static_cast<double>(fs::file_size(path)) > largest_csv_bytes)
      throw InputError(path.string() + " is larger than the limit of 256 MiB for text; use HDF5");
    return csv_array([path] { return std::make_unique<std::ifstream>(path, std::ios::binary); },
                     path.string(), population.box);
  });
}

bool sticks_out(const Table& table, const Box& box) {
  for (int a = 0; a < box.dimension(); ++a) {
    const std::vector<double>& edges = table.edges[a];
    if (box.axes[a].periodic() || edges.size() < 3) continue;
    if (edges[1] <= box.axes[a].lower || edges.end()[-2] >= box.axes[a].upper) return true;
  }
  return false;
}

}  // namespace

Table initial_table(Entry& entry, const fs::path& folder, const Population& population,
                    Case& built) {
  const Array array = built.scope.arrays.contains(entry.value)
                          ? built.scope.arrays.at(entry.value)
                          : array_in_file(entry, folder, population, built);
  Table table = blaming(entry, [&] { return table_of(array, population.box); });
  if (sticks_out(table, population.box))
    built.warnings.push_back(entry.origin +
                             ": the data reach past the box, and that part is left out");
  if (is_placed_by_guess(array, population.box)) {
    built.notices.push_back(
        fmt::format("{}: the data have the shape [{}] and no positions, so they are taken as equal "
                    "cells that fill the box, "
                    "with x running fastest. If they run from wall to wall, give their positions, "
                    "or one cell fewer than values on each axis.",
                    entry.origin, fmt::join(array.shape, ", ")));
  }
  return table;
}

}  // namespace fpk
