#include "io/hdf5.hpp"

#include <fmt/format.h>
#include <hdf5.h>

#include <cstring>
#include <numeric>

#include "parallel/error.hpp"

namespace fpk::hdf5 {
namespace {

constexpr std::uint64_t largest_piece = 4 << 20;

std::vector<hsize_t> sizes(const Shape& shape) { return {shape.begin(), shape.end()}; }

}  // namespace

Id access_list() {
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  Id list(H5Pcreate(H5P_FILE_ACCESS));
#if H5_VERSION_GE(1, 10, 7)
  // No file is open for writing under its own name, and many cluster file systems cannot lock.
  H5Pset_file_locking(list, false, true);
#endif
  return list;
}

Id space_of(const Shape& shape) {
  return Id(H5Screate_simple(static_cast<int>(shape.size()), sizes(shape).data(), nullptr));
}

Id selection_of(const Slab& slab) {
  Id space = space_of(slab.shape);
  H5Sselect_hyperslab(space, H5S_SELECT_SET, sizes(slab.start).data(), nullptr,
                      sizes(slab.count).data(), nullptr);
  return space;
}

std::uint64_t size_of(const Shape& shape) {
  return std::reduce(shape.begin(), shape.end(), std::uint64_t{1}, std::multiplies());
}

Pieces::Pieces(Shape shape, std::size_t width, int parts) : shape_(std::move(shape)) {
  const std::uint64_t size = size_of(shape_);
  if (size == 0) return;
  const std::uint64_t most = std::min(largest_piece / width, (size + parts - 1) / parts);
  std::uint64_t layer = size / shape_.at(0);
  while (layer > most) layer /= shape_[++axis_];
  depth_ = std::min((most + layer - 1) / layer, largest_piece / width / layer);
  count_ = size / layer / shape_[axis_] * ((shape_[axis_] + depth_ - 1) / depth_);
}

Slab Pieces::operator[](std::uint64_t number) const {
  Slab piece{shape_, Shape(shape_.size()), shape_};
  for (std::size_t a = axis_ + 1; a-- > 0;) {
    const std::uint64_t depth = a == axis_ ? depth_ : 1;
    const std::uint64_t count = (shape_[a] + depth - 1) / depth;
    piece.start[a] = number % count * depth;
    piece.count[a] = std::min(depth, shape_[a] - piece.start[a]);
    number /= count;
  }
  return piece;
}

/// Each step of the hash can be undone, so no change of one value keeps the sum.
std::uint64_t checksum(const Slab& piece, std::span<const std::byte> values, std::size_t width) {
  constexpr std::uint64_t odd = 0x9E3779B97F4A7C15;  // 2^64 over the golden ratio.
  std::uint64_t place = 0;
  for (std::size_t a = 0; a < piece.shape.size(); ++a)
    place = place * piece.shape[a] + piece.start[a];
  std::uint64_t sum = 0;
  for (std::size_t at = 0; at < values.size(); at += width) {
    auto bits = static_cast<std::uint64_t>(values[at]);
    if (width == sizeof bits) std::memcpy(&bits, &values[at], sizeof bits);
    bits += ++place * odd;
    bits = (bits ^ bits >> 32) * odd;
    sum += bits ^ bits >> 29;
  }
  return sum;
}

Slab Slab::of(const Grid& grid) {
  Slab slab;
  for (int a = grid.dimension() - 1; a >= 0; --a) {
    slab.shape.push_back(grid.whole().extent(a));
    slab.start.push_back(grid.owned().begin[a]);
    slab.count.push_back(grid.owned().extent(a));
  }
  return slab;
}

Slab Slab::with_leading(std::uint64_t extent) const {
  Slab slab = *this;
  slab.shape.insert(slab.shape.begin(), extent);
  slab.start.insert(slab.start.begin(), 0);
  slab.count.insert(slab.count.begin(), extent);
  return slab;
}

Slab Slab::with_trailing(std::uint64_t extent) const {
  Slab slab = *this;
  slab.shape.push_back(extent);
  slab.start.push_back(0);
  slab.count.push_back(extent);
  return slab;
}

bool Id::release() { return id_ < 0 || H5Idec_ref(std::exchange(id_, -1)) >= 0; }

Reader::Reader(files::Path path)
    : path_(std::move(path)), file_(H5Fopen(path_.c_str(), H5F_ACC_RDONLY, access_list())) {
  if (file_ < 0) throw InputError(path_.string() + " is cut short, damaged or not an HDF5 file");
}

std::optional<Shape> Reader::shape(const std::string& name) const {
  const Id dataset(H5Dopen2(file_, name.c_str(), H5P_DEFAULT));
  if (dataset < 0) return {};
  const Id space(H5Dget_space(dataset));
  std::vector<hsize_t> extents(std::max(0, H5Sget_simple_extent_ndims(space)));
  H5Sget_simple_extent_dims(space, extents.data(), nullptr);
  return Shape(extents.begin(), extents.end());
}

std::optional<double> Reader::attribute(const std::string& object, const std::string& name) const {
  const Id attribute(
      H5Aopen_by_name(file_, object.c_str(), name.c_str(), H5P_DEFAULT, H5P_DEFAULT));
  double value = 0;
  if (attribute < 0 || H5Sget_simple_extent_npoints(Id(H5Aget_space(attribute))) != 1 ||
      H5Aread(attribute, H5T_NATIVE_DOUBLE, &value) < 0) {
    return {};
  }
  return value;
}

std::vector<std::string> Reader::datasets() const {
  std::vector<std::string> names;
  const auto note = [](hid_t /*group*/, const char* name, const H5L_info_t* /*info*/, void* list) {
    static_cast<std::vector<std::string>*>(list)->push_back(std::string("/") + name);
    return herr_t{0};
  };
  // To sort them, HDF5 would make a table, which it frees wrongly if the file is damaged.
  if (H5Lvisit(file_, H5_INDEX_NAME, H5_ITER_NATIVE, note, &names) < 0)
    throw InputError(path_.string() + " is damaged");
  std::erase_if(names, [&](const std::string& name) { return !shape(name); });
  std::ranges::sort(names);
  return names;
}

bool Reader::has_bytes(const std::string& name) const {
  return H5Tget_size(Id(H5Dget_type(Id(H5Dopen2(file_, name.c_str(), H5P_DEFAULT))))) == 1;
}

std::uint64_t Reader::discrepancy(int part, int parts) const {
  std::uint64_t sum = 0;
  std::vector<std::byte> values;
  for (const std::string& name : datasets()) {
    const Id attribute(
        H5Aopen_by_name(file_, name.c_str(), checksum_name, H5P_DEFAULT, H5P_DEFAULT));
    std::uint64_t stored = 0;
    if (attribute < 0 || H5Aread(attribute, H5T_NATIVE_UINT64, &stored) < 0) continue;
    if (part == 0) sum -= stored;
    const std::size_t width = has_bytes(name) ? 1 : sizeof(double);
    const Pieces pieces(shape(name).value(), width, 1);
    for (std::uint64_t number = part; number < pieces.count(); number += parts) {
      const Slab piece = pieces[number];
      values.resize(size_of(piece.count) * width);
      read(name, piece, width == 1 ? H5T_NATIVE_UINT8 : H5T_NATIVE_DOUBLE, values.data());
      sum += checksum(piece, values, width);
    }
  }
  return sum;
}

void Reader::read(const std::string& name, const Slab& slab, std::int64_t type,
                  void* values) const {
  if (shape(name) != slab.shape) {
    throw InputError(
        fmt::format("{} has no dataset {} of the expected shape", path_.string(), name));
  }
  if (slab.count[0] == 0) return;
  const Id dataset(H5Dopen2(file_, name.c_str(), H5P_DEFAULT));
  if (H5Dread(dataset, type, space_of(slab.count), selection_of(slab), H5P_DEFAULT, values) < 0) {
    throw InputError(
        fmt::format("{}: dataset {} is damaged or does not hold numbers", path_.string(), name));
  }
}

void Reader::read(const std::string& name, const Slab& slab, std::span<double> values) const {
  read(name, slab, H5T_NATIVE_DOUBLE, values.data());
}

Slab Reader::whole(const std::string& name) const {
  constexpr std::uint64_t longest = 1U << 30;
  const Shape extents = shape(name).value_or(Shape{});
  if (extents.size() != 1 || extents[0] > longest) {
    throw InputError(fmt::format("{} has no one-dimensional dataset {}", path_.string(), name));
  }
  return {extents, {0}, extents};
}

std::vector<double> Reader::numbers(const std::string& name) const {
  const Slab slab = whole(name);
  std::vector<double> values(slab.count[0]);
  read(name, slab, values);
  return values;
}

std::string Reader::text(const std::string& name) const {
  const Slab slab = whole(name);
  std::string text(slab.count[0], ' ');
  read(name, slab, H5T_NATIVE_UCHAR, text.data());
  return text;
}

}  // namespace fpk::hdf5
