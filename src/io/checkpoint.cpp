#include "io/checkpoint.hpp"

#include <fmt/format.h>

#include "io/hdf5.hpp"
#include "io/snapshot.hpp"
#include "parallel/error.hpp"

namespace fpk {
namespace {

hdf5::Slab slab_of(const Trajectory& trajectory) {
  return hdf5::Slab::of(trajectory.grid()).with_leading(trajectory.levels());
}

/// Adds up the bytes that saving will take.
struct Measurer final : Archive {
  static constexpr double record_bytes = 1024;
  double bytes = 0;

  bool restoring() const override { return false; }
  void numbers(const std::string& /*name*/, std::vector<double>& values) override {
    bytes += record_bytes + static_cast<double>(sizeof(double) * values.size());
  }
  void text(const std::string& /*name*/, std::string& text) override {
    bytes += record_bytes + static_cast<double>(text.size());
  }
  void trajectory(const std::string& /*name*/, const Trajectory& trajectory) override {
    bytes += record_bytes + static_cast<double>(sizeof(double) * trajectory.levels()) *
                                node_count(trajectory.grid().box());
  }
};

class Saver final : public Archive {
 public:
  explicit Saver(hdf5::Writer& file) : file_(file) {}

  bool restoring() const override { return false; }
  void numbers(const std::string& name, std::vector<double>& values) override {
    file_.write(name, values);
  }
  void text(const std::string& name, std::string& text) override { file_.write(name, text); }
  void trajectory(const std::string& name, const Trajectory& trajectory) override {
    file_.write(name, slab_of(trajectory), trajectory.values());
  }

 private:
  hdf5::Writer& file_;
};

class Restorer final : public Archive {
 public:
  Restorer(const files::Path& path, std::string advice) : advice_(std::move(advice)) {
    std::optional<double> version;
    together([&] {
      version = file_.emplace(path).attribute("/", "format_version");
      if (!version) throw InputError(path.string() + " is not a checkpoint of fpk");
    });
    if (version <= format_version) return;
    throw InputError(
        fmt::format("{} has format version {}, from a later fpk; upgrade to restart it",
                    path.string(), version.value_or(0)));
  }

  bool restoring() const override { return true; }
  bool holds(const std::string& name) const override {
    bool found = false;
    together([&] { found = file_->shape(name).has_value(); });
    return found;
  }
  void numbers(const std::string& name, std::vector<double>& values) override {
    together([&] { values = file_->numbers(name); });
  }
  void text(const std::string& name, std::string& text) override {
    together([&] { text = file_->text(name); });
  }
  void trajectory(const std::string& name, const Trajectory& trajectory) override {
    together([&] { file_->read(name, slab_of(trajectory), trajectory.values()); });
  }

 private:
  void together(const std::function<void()>& read) const {
    try {
      read();
    } catch (const Error& error) {
      defer(InputError(fmt::format("cannot restart: {}; {}", error.what(), advice_)));
    }
    raise_deferred();
  }

  std::string advice_;
  std::optional<hdf5::Reader> file_;
};

}  // namespace

void write_checkpoint(const files::Path& path, const files::Path& previous, const State& state) {
  Measurer measurer;
  state(measurer);
  hdf5::Writer file(path, measurer.bytes);
  file.attribute("/", "format_version", format_version);
  Saver saver(file);
  state(saver);
  file.commit([&] {
    // A second name keeps the old file, while its first is never without a whole checkpoint.
    std::error_code optional;
    std::filesystem::remove(previous, optional);
    std::filesystem::create_hard_link(path, previous, optional);
  });
}

void read_checkpoint(const files::Path& path, const files::Path& previous, const State& state) {
  std::error_code absent;
  Restorer restorer(path, std::filesystem::exists(previous, absent)
                              ? fmt::format("rename {} to {} to go on from the checkpoint before",
                                            previous.string(), path.filename().string())
                              : "restore it from a copy, or start afresh with --overwrite");
  state(restorer);
}

}  // namespace fpk
