#pragma once

#include <cstdint>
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

 private:
  std::int64_t id_;
};

/// What the writer and the reader share.
inline constexpr const char* checksum_name = "checksum";
Id access_list();
Id space_of(const Shape& shape);
Id selection_of(const Slab& slab);
std::uint64_t size_of(const Shape& shape);

/// Cuts a dataset into slabs that are contiguous in the file, of at most 4 MiB and as far as that
/// allows into about `parts` of them. Its values have `width` bytes.
class Pieces {
 public:
  Pieces(Shape shape, std::size_t width, int parts);

  std::uint64_t count() const { return count_; }
  Slab operator[](std::uint64_t number) const;

 private:
  Shape shape_;
  std::size_t axis_ = 0;     ///< A piece has all of the faster ones,
  std::uint64_t depth_ = 1;  ///< and so much of this one.
  std::uint64_t count_ = 0;
};

/// The sum over a piece of a hash of each value and its place, modulo 2^64. That of a dataset, its
/// attribute "checksum", is the sum over its pieces, however they are cut.
std::uint64_t checksum(const Slab& piece, std::span<const std::byte> values, std::size_t width);

/// A file that each rank reads by itself. Failures throw `InputError` on that rank alone.
class Reader {
 public:
  explicit Reader(files::Path path);

  /// Empty unless the file has a dataset of that name.
  std::optional<Shape> shape(const std::string& name) const;
  std::optional<double> attribute(const std::string& object, const std::string& name) const;
  std::vector<std::string> datasets() const;
  bool has_bytes(const std::string& name) const;

  /// The checksums of the values less those that are stored, in one of so many parts of the file.
  /// Over all parts these add up to zero, unless it is damaged.
  std::uint64_t discrepancy(int part = 0, int parts = 1) const;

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
