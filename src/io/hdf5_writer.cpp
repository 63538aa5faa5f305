#include "io/hdf5_writer.hpp"

#include <hdf5.h>

#include <cerrno>
#include <cmath>
#include <cstdlib>

#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk::hdf5 {
namespace {

using Dataset = Writer::Dataset;

/// The number of writers grows with the root of a dataset's size over this, and so does the share
/// of each: 8 for a megabyte, and 256 for a gigabyte.
constexpr double bytes_for_one_writer = 16 << 10;

/// Room for what HDF5 records of a dataset.
constexpr std::uint64_t record_bytes = 2048;

std::size_t width_of(const Dataset& dataset) { return dataset.has_bytes ? 1 : sizeof(double); }
hid_t type_of(const Dataset& dataset) {
  return dataset.has_bytes ? H5T_NATIVE_UINT8 : H5T_NATIVE_DOUBLE;
}

int writers_of(const Dataset& dataset) {
  const auto bytes = static_cast<double>(size_of(dataset.slab.shape) * width_of(dataset));
  return std::clamp(static_cast<int>(std::sqrt(bytes / bytes_for_one_writer)), 1, rank_count());
}

/// One side of an `MPI_Alltoallw`: for each rank, what its slab shares with this rank's own. A
/// PetscSF would need an index for each value, and copies of them all.
struct Subarrays {
  Subarrays() = default;
  Subarrays(const Subarrays&) = delete;
  Subarrays& operator=(const Subarrays&) = delete;
  ~Subarrays() {
    for (std::size_t i = 0; i < types.size(); ++i) {
      if (counts[i] > 0) MPI_Type_free(&types[i]);
    }
  }

  void add(int peer, const Slab& own, const Slab& other, MPI_Datatype element) {
    std::vector<int> sizes;
    std::vector<int> extents;
    std::vector<int> offsets;
    for (std::size_t a = 0; a < own.shape.size(); ++a) {
      const std::uint64_t begin = std::max(own.start[a], other.start[a]);
      const std::uint64_t end =
          std::min(own.start[a] + own.count[a], other.start[a] + other.count[a]);
      if (end <= begin) return;
      sizes.push_back(static_cast<int>(own.count[a]));
      extents.push_back(static_cast<int>(end - begin));
      offsets.push_back(static_cast<int>(begin - own.start[a]));
    }
    MPI_Type_create_subarray(static_cast<int>(sizes.size()), sizes.data(), extents.data(),
                             offsets.data(), MPI_ORDER_C, element, &types[peer]);
    MPI_Type_commit(&types[peer]);
    counts[peer] = 1;
  }

  std::vector<int> counts = std::vector<int>(rank_count());
  std::vector<MPI_Datatype> types = std::vector<MPI_Datatype>(rank_count(), MPI_BYTE);
};

void set_attribute(hid_t file, const std::string& object, const char* name, hid_t type,
                   const void* value, bool& succeeded) {
  const Id owner(H5Oopen(file, object.c_str(), H5P_DEFAULT));
  const Id attribute(
      H5Aexists(owner, name) > 0
          ? H5Aopen(owner, name, H5P_DEFAULT)
          : H5Acreate2(owner, name, type, Id(H5Screate(H5S_SCALAR)), H5P_DEFAULT, H5P_DEFAULT));
  succeeded = attribute >= 0 && H5Awrite(attribute, type, value) >= 0 && succeeded;
}

}  // namespace

Writer::Writer(files::Path path, std::vector<Dataset> datasets,
               const std::vector<Attribute>& attributes)
    : path_(std::move(path)),
      unfinished_(files::temporary(path_)),
      temporary_(unfinished_),
      datasets_(std::move(datasets)),
      is_shared_(
          std::ranges::any_of(datasets_, [](const Dataset& each) { return writers_of(each) > 1; })),
      checksums_(datasets_.size()) {
  try {
    on_root([&] { lay_out(attributes); });
  } catch (const Error&) {
    close();
    throw;
  }
}

Writer::~Writer() { close(); }

/// HDF5 cannot get over a close that fails, and would crash at the exit. So a close writes nothing.
void Writer::let_go() {
  if (file_ < 0) return;
  files::detach(unfinished_);
  if (failure_ != 0) H5Fflush(file_, H5F_SCOPE_LOCAL);  // It ends one that has failed half way.
  file_.release();
}

void Writer::close() {
  let_go();
  std::error_code absent;
  if (is_root()) std::filesystem::remove(unfinished_, absent);
}

/// The format of HDF5 1.8 has checksums of its own for all but the values.
Id Writer::access() const {
  Id list = access_list();
  H5Pset_libver_bounds(list, H5F_LIBVER_V18, H5F_LIBVER_V18);
  H5Pset_sieve_buf_size(list, 0);  // Or closing a dataset would write.
  if (is_shared_) {
    // Open MPI's own MPI-IO makes lock files and a semaphore at each open. ROMIO makes none.
    for (const char* name : {"OMPI_MCA_io_romio321_priority", "OMPI_MCA_io_romio341_priority"})
      setenv(name, "100", 0);
    H5Pset_fapl_mpio(list, MPI_COMM_SELF, MPI_INFO_NULL);
  }
  return list;
}

void Writer::check(bool succeeded) {
  if (!succeeded && failure_ == 0) failure_ = errno != 0 ? errno : EIO;
  errno = 0;
}

/// Nothing is added to the file after this, so the other writers never change HDF5's records.
void Writer::lay_out(const std::vector<Attribute>& attributes) {
  errno = 0;
  file_ = Id(H5Fcreate(temporary_.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access()));
  if (file_ < 0) throw files::write_error(path_, errno != 0 ? errno : EIO);
  std::uint64_t bytes = record_bytes;
  for (const Dataset& each : datasets_)
    bytes += record_bytes + size_of(each.slab.shape) * width_of(each);
  files::reserve(path_, static_cast<double>(bytes));
  const Id links(H5Pcreate(H5P_LINK_CREATE));
  H5Pset_create_intermediate_group(links, 1);
  const Id creation(H5Pcreate(H5P_DATASET_CREATE));
  H5Pset_alloc_time(creation, H5D_ALLOC_TIME_EARLY);
  H5Pset_fill_time(creation, H5D_FILL_TIME_NEVER);
  H5Pset_obj_track_times(creation, false);
  bool made = true;
  for (const Dataset& each : datasets_) {
    const Id dataset(H5Dcreate2(file_, each.name.c_str(), type_of(each), space_of(each.slab.shape),
                                links, creation, H5P_DEFAULT));
    set_attribute(file_, each.name, checksum_name, H5T_NATIVE_UINT64, checksums_.data(), made);
  }
  for (const auto& [object, name, value] : attributes) {
    const bool whole = std::holds_alternative<int>(value);
    set_attribute(file_, object, name.c_str(), whole ? H5T_NATIVE_INT : H5T_NATIVE_DOUBLE,
                  std::visit([](const auto& number) -> const void* { return &number; }, value),
                  made);
  }
  check(made);
  if (failure_ != 0 || is_shared_) flush();
}

void Writer::flush() {
  errno = 0;
  if (failure_ == 0 && file_ >= 0) check(H5Fflush(file_, H5F_SCOPE_LOCAL) >= 0);
  if (failure_ != 0) throw files::write_error(path_, failure_);
}

void Writer::write_piece(const Slab& piece, std::span<const std::byte> values) {
  if (failure_ != 0) return;
  const Dataset& own = datasets_[next_];
  checksums_[next_] += checksum(piece, values, width_of(own));
  errno = 0;
  if (file_ < 0) file_ = Id(H5Fopen(temporary_.c_str(), H5F_ACC_RDWR, access()));
  check(file_ >= 0);
  Id dataset(H5Dopen2(file_, own.name.c_str(), H5P_DEFAULT));
  check(H5Dwrite(dataset, type_of(own), space_of(piece.count), selection_of(piece), H5P_DEFAULT,
                 values.data()) >= 0);
  check(dataset.release());
}

/// In each round, every writer gets one piece.
void Writer::write_next(std::span<const std::byte> values) {
  const Dataset& dataset = datasets_.at(next_);
  const Slab& own = dataset.slab;
  const std::size_t axes = own.shape.size();
  Shape place = own.start;
  place.insert(place.end(), own.count.begin(), own.count.end());
  Shape places(place.size() * rank_count());
  MPI_Allgather(place.data(), static_cast<int>(place.size()), MPI_UINT64_T, places.data(),
                static_cast<int>(place.size()), MPI_UINT64_T, communicator());

  const int writers = writers_of(dataset);
  const Pieces pieces(own.shape, width_of(dataset), writers);
  MPI_Datatype element = dataset.has_bytes ? MPI_BYTE : MPI_DOUBLE;
  std::vector<std::byte> buffer;
  const std::vector<int> displacements(rank_count());
  for (std::uint64_t first = 0; first < pieces.count(); first += writers) {
    std::optional<Slab> gathered;
    Subarrays sent;
    Subarrays received;
    for (int w = 0; w < writers && first + w < pieces.count(); ++w) {
      const Slab piece = pieces[first + w];
      const auto writer = static_cast<int>(std::int64_t{w} * rank_count() / writers);
      sent.add(writer, own, piece, element);
      if (writer == rank()) gathered = piece;
    }
    if (gathered) buffer.resize(size_of(gathered->count) * width_of(dataset));
    Slab other = own;
    for (int from = 0; gathered && from < rank_count(); ++from) {
      std::copy_n(&places[2 * axes * from], axes, other.start.begin());
      std::copy_n(&places[2 * axes * from + axes], axes, other.count.begin());
      received.add(from, *gathered, other, element);
    }
    MPI_Alltoallw(values.data(), sent.counts.data(), displacements.data(), sent.types.data(),
                  buffer.data(), received.counts.data(), displacements.data(),
                  received.types.data(), communicator());
    if (gathered) write_piece(*gathered, buffer);
  }
  ++next_;
}

/// Rank 0 flushes last, since it changes the records once more.
void Writer::commit(const std::function<void()>& before_rename) {
  on_each_rank([&] {
    if (is_root()) return;
    flush();
    let_go();
  });
  MPI_Allreduce(MPI_IN_PLACE, checksums_.data(), static_cast<int>(checksums_.size()), MPI_UINT64_T,
                MPI_SUM, communicator());
  on_root([&] {
    bool noted = true;
    for (std::size_t i = 0; i < datasets_.size(); ++i)
      set_attribute(file_, datasets_[i].name, checksum_name, H5T_NATIVE_UINT64, &checksums_[i],
                    noted);
    check(noted);
    flush();
    // Without MPI-IO, HDF5 leaves the room that was reserved past its end.
    if (hsize_t end = 0; !is_shared_ && H5Fget_filesize(file_, &end) >= 0)
      std::filesystem::resize_file(unfinished_, end);
    let_go();
    if (before_rename) before_rename();
    files::commit(path_);
  });
}

}  // namespace fpk::hdf5
