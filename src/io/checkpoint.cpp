#include "io/checkpoint.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "io/hdf5_writer.hpp"
#include "io/migration.hpp"
#include "io/snapshot.hpp"
#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// The dataset that has the `Entries`, as CBOR. Each field is a dataset of its own.
constexpr const char* entries_name = "entries";

hdf5::Slab slab_of(const Trajectory& trajectory) {
  return hdf5::Slab::of(trajectory.grid()).with_leading(trajectory.levels());
}

/// Keeps the entries, and the shapes of the fields.
struct Collector final : Archive {
  Entries entries;
  std::vector<hdf5::Writer::Dataset> fields;

  bool restoring() const override { return false; }
  void numbers(const std::string& name, std::vector<double>& values) override {
    entries.numbers[name] = values;
  }
  void text(const std::string& name, std::string& text) override { entries.texts[name] = text; }
  void trajectory(const std::string& name, const Trajectory& trajectory) override {
    fields.push_back({name, slab_of(trajectory)});
  }
};

class FieldSaver final : public Archive {
 public:
  explicit FieldSaver(hdf5::Writer& file) : file_(file) {}

  bool restoring() const override { return false; }
  void numbers(const std::string& /*name*/, std::vector<double>& /*values*/) override {}
  void text(const std::string& /*name*/, std::string& /*text*/) override {}
  void trajectory(const std::string& /*name*/, const Trajectory& trajectory) override {
    file_.write(trajectory.values());
  }

 private:
  hdf5::Writer& file_;
};

class Restorer final : public Archive {
 public:
  Restorer(files::Path path, std::string advice, const Problem& problem);

  bool restoring() const override { return true; }
  bool holds(const std::string& name) const override {
    return entries_.numbers.contains(name) || entries_.texts.contains(name);
  }
  void numbers(const std::string& name, std::vector<double>& values) override {
    look_up(entries_.numbers, name, values);
  }
  void text(const std::string& name, std::string& text) override {
    look_up(entries_.texts, name, text);
  }
  void trajectory(const std::string& name, const Trajectory& trajectory) override {
    together([&] { file_.value().read(name, slab_of(trajectory), trajectory.values()); });
  }

 private:
  InputError refusal(const std::string& why) const {
    return caused_by(Error::Cause::system,
                     InputError(fmt::format("cannot restart: {}; {}", why, advice_)));
  }
  void together(const std::function<void()>& read) const {
    on_each_rank([&] {
      try {
        read();
      } catch (const Error& error) {
        throw refusal(error.what());
      }
    });
  }
  template <class Value>
  void look_up(const std::map<std::string, Value>& entries, const std::string& name,
               Value& value) const {
    if (const auto found = entries.find(name); found != entries.end()) {
      value = found->second;
    } else if (std::ranges::none_of(entries_.optional, [&](const std::string& start) {
                 return name.starts_with(start);
               })) {
      throw refusal(fmt::format("{} has no entry {}", path_.string(), name));
    }
  }

  files::Path path_;
  std::string advice_;
  std::optional<hdf5::Reader> file_;
  Entries entries_;
};

Restorer::Restorer(files::Path path, std::string advice, const Problem& problem)
    : path_(std::move(path)), advice_(std::move(advice)) {
  double version = 0;
  std::uint64_t discrepancy = 0;
  together([&] {
    version = file_.emplace(path_).attribute("/", "format_version").value_or(0);
    if (version == 0) throw InputError(path_.string() + " is damaged, or is no checkpoint of fpk");
    if (version <= format_version) discrepancy = file_->discrepancy(rank(), rank_count());
  });
  if (version > format_version) {
    throw InputError(
        fmt::format("{} has format version {}, from a later fpk; upgrade to restart it",
                    path_.string(), version));
  }
  MPI_Allreduce(MPI_IN_PLACE, &discrepancy, 1, MPI_UINT64_T, MPI_SUM, communicator());
  if (discrepancy != 0) throw refusal(path_.string() + " is damaged: it fails its checksums");
  together([&] {
    if (version == 1) {
      entries_ = entries_of_format_1(file_.value(), problem);
      return;
    }
    const auto stored = nlohmann::json::from_cbor(file_.value().text(entries_name));
    stored.at("numbers").get_to(entries_.numbers);
    stored.at("texts").get_to(entries_.texts);
  });
}

}  // namespace

void write_checkpoint(const files::Path& path, const files::Path& previous, const State& state) {
  Collector collector;
  state(collector);
  std::vector<std::uint8_t> entries;
  std::uint64_t size = 0;
  if (is_root()) {
    nlohmann::json::to_cbor(
        {{"numbers", collector.entries.numbers}, {"texts", collector.entries.texts}}, entries);
    size = entries.size();
  }
  MPI_Bcast(&size, 1, MPI_UINT64_T, 0, communicator());
  collector.fields.push_back({entries_name, {{size}, {0}, {entries.size()}}, true});
  hdf5::Writer file(path, std::move(collector.fields), {{"/", "format_version", format_version}});
  FieldSaver saver(file);
  state(saver);
  file.write(entries);
  file.commit([&] {
    // A second name keeps the old file, while its first is never without a whole checkpoint.
    std::error_code optional;
    std::filesystem::remove(previous, optional);
    std::filesystem::create_hard_link(path, previous, optional);
  });
}

void read_checkpoint(const files::Path& path, const std::string& advice, const Problem& problem,
                     const State& state) {
  Restorer restorer(path, advice, problem);
  state(restorer);
}

}  // namespace fpk
