#include "io/hdf5.hpp"

#include <fmt/format.h>
#include <hdf5.h>

#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk::hdf5 {
namespace {

/// Room for HDF5's own records.
constexpr double overhead_bytes = 64 * 1024;

Id access_list() {
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  Id list(H5Pcreate(H5P_FILE_ACCESS));
#if H5_VERSION_GE(1, 10, 7)
  // No file is open for writing under its own name, and many cluster file systems cannot lock.
  H5Pset_file_locking(list, false, true);
#endif
  return list;
}

std::vector<hsize_t> sizes(const Shape& shape) { return {shape.begin(), shape.end()}; }

Id space_of(const Shape& shape) {
  return Id(H5Screate_simple(static_cast<int>(shape.size()), sizes(shape).data(), nullptr));
}

Id selection_of(const Slab& slab) {
  Id space = space_of(slab.shape);
  H5Sselect_hyperslab(space, H5S_SELECT_SET, sizes(slab.start).data(), nullptr,
                      sizes(slab.count).data(), nullptr);
  return space;
}

Slab on_root_alone(std::size_t size) { return {{size}, {0}, {is_root() ? size : 0}}; }

}  // namespace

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

Writer::Writer(files::Path path, double bytes)
    : path_(std::move(path)), temporary_(files::temporary(path_)) {
  const auto reserve = [&] { files::reserve(path_, bytes + overhead_bytes); };
  on_root(reserve);
  const Id access = access_list();
  if (rank_count() > 1) {
    // A few ranks gather the data of a collective write. By default each would take 64 MiB.
    MPI_Info hints = MPI_INFO_NULL;
    MPI_Info_create(&hints);
    MPI_Info_set(hints, "cb_buffer_size", "4194304");
    H5Pset_fapl_mpio(access, communicator(), hints);
    MPI_Info_free(&hints);
  }
  file_ = Id(H5Fcreate(temporary_.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access));
  check(file_ >= 0);
  on_root(reserve);  // Creating the file has emptied it.
}

Writer::~Writer() {
  // Closing is collective, and this rank may be alone in its failure.
  if (file_ >= 0 && !all_ranks_arrive()) file_.abandon();
  file_.release();
  std::error_code absent;
  if (is_root()) std::filesystem::remove(files::temporary(path_), absent);
}

void Writer::check(bool succeeded) const {
  if (!succeeded) {
    defer(Error(fmt::format(
        "cannot write {}; check the free space and the quota, then go on with --restart",
        path_.string())));
  }
  raise_deferred();
}

void Writer::write(const std::string& name, const Slab& slab, std::int64_t type,
                   const void* values) {
  const Id links(H5Pcreate(H5P_LINK_CREATE));
  H5Pset_create_intermediate_group(links, 1);
  const Id creation(H5Pcreate(H5P_DATASET_CREATE));
  H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER);
  H5Pset_obj_track_times(creation, false);
  const Id dataset(
      H5Dcreate2(file_, name.c_str(), type, space_of(slab.shape), links, creation, H5P_DEFAULT));
  check(dataset >= 0);
  if (slab.shape[0] == 0) return;
  const Id transfer(H5Pcreate(H5P_DATASET_XFER));
  if (rank_count() > 1 && slab.shape.size() > 1) H5Pset_dxpl_mpio(transfer, H5FD_MPIO_COLLECTIVE);
  check(slab.count[0] == 0 ||
        H5Dwrite(dataset, type, space_of(slab.count), selection_of(slab), transfer, values) >= 0);
}

void Writer::write(const std::string& name, const Slab& slab, std::span<const double> values) {
  write(name, slab, H5T_NATIVE_DOUBLE, values.data());
}

void Writer::write_bytes(const std::string& name, const Slab& slab,
                         std::span<const std::uint8_t> values) {
  write(name, slab, H5T_NATIVE_UINT8, values.data());
}

void Writer::write(const std::string& name, std::span<const double> values) {
  write(name, on_root_alone(values.size()), H5T_NATIVE_DOUBLE, values.data());
}

void Writer::write(const std::string& name, const std::string& text) {
  write(name, on_root_alone(text.size()), H5T_NATIVE_UCHAR, text.data());
}

void Writer::attribute(const std::string& object, const std::string& name, std::int64_t type,
                       const void* value) {
  const Id owner(H5Oopen(file_, object.c_str(), H5P_DEFAULT));
  const Id attribute(
      H5Acreate2(owner, name.c_str(), type, Id(H5Screate(H5S_SCALAR)), H5P_DEFAULT, H5P_DEFAULT));
  check(attribute >= 0 && H5Awrite(attribute, type, value) >= 0);
}

void Writer::attribute(const std::string& object, const std::string& name, double value) {
  attribute(object, name, H5T_NATIVE_DOUBLE, &value);
}

void Writer::attribute(const std::string& object, const std::string& name, int value) {
  attribute(object, name, H5T_NATIVE_INT, &value);
}

void Writer::commit(const std::function<void()>& before_rename) {
  check(H5Fflush(file_, H5F_SCOPE_GLOBAL) >= 0);
  hsize_t bytes = 0;
  check(rank_count() > 1 || H5Fget_filesize(file_, &bytes) >= 0);
  check(file_.release());
  on_root([&] {
    // Without MPI, HDF5 leaves the room that was reserved past its end.
    if (bytes > 0) std::filesystem::resize_file(files::temporary(path_), bytes);
    if (before_rename) before_rename();
    files::commit(path_);
  });
}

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
  H5Lvisit(file_, H5_INDEX_NAME, H5_ITER_INC, note, &names);
  std::erase_if(names, [&](const std::string& name) { return !shape(name); });
  return names;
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
