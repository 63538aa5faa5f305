#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "grid/grid.hpp"
#include "io/files.hpp"

/// The little of HDF5 that fpk needs. Names are paths within a file.
namespace fpk::hdf5 {

using Shape = std::vector<std::uint64_t>;

/// A block of a dataset, slowest axis first.
struct Slab {
  Shape shape;  ///< Of the whole dataset.
  Shape start;
  Shape count;

  /// The owned nodes, as [z][y][x] with as many axes as the grid has.
  static Slab of(const Grid& grid);
  /// Adds an axis that every rank has whole, as the slowest or the fastest.
  Slab with_leading(std::uint64_t extent) const;
  Slab with_trailing(std::uint64_t extent) const;
};

/// Owns an identifier of any kind.
class Id {
 public:
  explicit Id(std::int64_t id = -1) : id_(id) {}
  Id(Id&& other) noexcept : id_(std::exchange(other.id_, -1)) {}
  Id& operator=(Id&& other) noexcept {
    std::swap(id_, other.id_);
    return *this;
  }
  ~Id() { release(); }

  operator std::int64_t() const { return id_; }
  /// Returns whether closing went well.
  bool release();
  /// Leaves it open for good.
  void abandon() { id_ = -1; }

 private:
  std::int64_t id_;
};

/// A new file, written by all ranks. It takes its name only at `commit`. Every call is collective.
class Writer {
 public:
  /// `bytes` bounds the size of the data.
  Writer(files::Path path, double bytes);
  ~Writer();
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;

  void write(const std::string& name, const Slab& slab, std::span<const double> values);
  void write_bytes(const std::string& name, const Slab& slab, std::span<const std::uint8_t> values);
  /// These write what all ranks hold alike.
  void write(const std::string& name, std::span<const double> values);
  void write(const std::string& name, const std::string& text);
  void attribute(const std::string& object, const std::string& name, double value);
  void attribute(const std::string& object, const std::string& name, int value);

  /// Closes the file, lets rank 0 run `before_rename`, and renames it.
  void commit(const std::function<void()>& before_rename = {});

 private:
  void write(const std::string& name, const Slab& slab, std::int64_t type, const void* values);
  void attribute(const std::string& object, const std::string& name, std::int64_t type,
                 const void* value);
  void check(bool succeeded) const;

  files::Path path_;
  files::PlainName temporary_;
  Id file_;
};

/// A file that each rank reads by itself. Failures throw `InputError` on that rank alone.
class Reader {
 public:
  explicit Reader(files::Path path);

  /// Empty unless the file has a dataset of that name.
  std::optional<Shape> shape(const std::string& name) const;
  std::optional<double> attribute(const std::string& object, const std::string& name) const;
  std::vector<std::string> datasets() const;

  void read(const std::string& name, const Slab& slab, std::span<double> values) const;
  std::vector<double> numbers(const std::string& name) const;
  std::string text(const std::string& name) const;

 private:
  Slab whole(const std::string& name) const;
  void read(const std::string& name, const Slab& slab, std::int64_t type, void* values) const;

  files::Path path_;
  Id file_;
};

}  // namespace fpk::hdf5
