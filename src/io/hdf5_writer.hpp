#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <variant>
#include <vector>

#include "io/hdf5.hpp"

namespace fpk::hdf5 {

/// A new file, which takes its name only at `commit`. Every call is collective.
///
/// Rank 0 lays out the whole file first. Each dataset is then cut into contiguous pieces, which
/// some ranks gather and write side by side through HDF5's MPI-IO driver. Each of them opens the
/// file on a communicator of its own: HDF5 does not tell the other ranks when a write fails within
/// a collective call, so they would wait for ever.
class Writer {
 public:
  struct Dataset {
    std::string name;
    Slab slab;               ///< This rank's part. The parts of all ranks cover it once.
    bool has_bytes = false;  ///< In place of doubles.
  };
  struct Attribute {
    std::string object;
    std::string name;
    std::variant<int, double> value;
  };

  Writer(files::Path path, std::vector<Dataset> datasets, const std::vector<Attribute>& attributes);
  ~Writer();
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;

  /// Gives this rank's part of the next dataset.
  template <class Values>
  void write(const Values& values) {
    write_next(std::as_bytes(std::span(values)));
  }

  /// Closes the file, lets rank 0 run `before_rename`, and renames it.
  void commit(const std::function<void()>& before_rename = {});

 private:
  void lay_out(const std::vector<Attribute>& attributes);
  void write_next(std::span<const std::byte> values);
  void write_piece(const Slab& piece, std::span<const std::byte> values);
  Id access() const;
  void flush();
  void let_go();
  void close();
  void check(bool succeeded);

  files::Path path_;
  files::Path unfinished_;
  files::PlainName temporary_;  ///< The same, for MPI-IO.
  std::vector<Dataset> datasets_;
  bool is_shared_;  ///< Whether other ranks than the first write.
  std::size_t next_ = 0;
  std::vector<std::uint64_t> checksums_;  ///< Of what this rank has written.
  Id file_;
  int failure_ = 0;  ///< The first `errno`.
};

}  // namespace fpk::hdf5
