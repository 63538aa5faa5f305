#include "coupling/fft_convolver.hpp"

#include <fftw3-mpi.h>

#include <new>

#include "parallel/petsc.hpp"
#include "parallel/session.hpp"

namespace fpk {
namespace {

/// The first multiple of `factor` from `size` on whose other prime factors are at most 7.
int fast_size(int size, int factor) {
  for (int count = (size + factor - 1) / factor;; ++count) {
    int rest = count;
    for (const int prime : {2, 3, 5, 7}) {
      while (rest % prime == 0) rest /= prime;
    }
    if (rest == 1) return count * factor;
  }
}

}  // namespace

/// An in-place transform of an array that is cut into slabs along its last axis.
class FftConvolver::Transform {
 public:
  /// Plans are estimated, not measured, so that every run sums in the same order.
  Transform(int dimension, const Index& sizes) : sizes_(sizes), complex_(dimension == 1) {
    fftw_mpi_init();
    MPI_Comm world = communicator();
    std::ptrdiff_t count = 0;
    std::ptrdiff_t start = 0;
    std::array<std::ptrdiff_t, 2> other{};
    if (complex_) {
      // The order of the modes does not matter, and one rank has no scrambled order.
      const unsigned out = FFTW_ESTIMATE | (rank_count() > 1 ? FFTW_MPI_SCRAMBLED_OUT : 0);
      const unsigned in = FFTW_ESTIMATE | (rank_count() > 1 ? FFTW_MPI_SCRAMBLED_IN : 0);
      allocate(fftw_mpi_local_size_1d(sizes[0], world, FFTW_FORWARD, out, &count, &start,
                                      other.data(), &other[1]));
      forward_ = fftw_mpi_plan_dft_1d(sizes[0], data_, data_, world, FFTW_FORWARD, out);
      backward_ = fftw_mpi_plan_dft_1d(sizes[0], data_, data_, world, FFTW_BACKWARD, in);
    } else {
      std::vector<std::ptrdiff_t> shape(sizes.rend() - dimension, sizes.rend());
      std::vector<std::ptrdiff_t> halved = shape;
      halved.back() = sizes[0] / 2 + 1;
      allocate(fftw_mpi_local_size_transposed(dimension, halved.data(), world, &count, &start,
                                              other.data(), &other[1]));
      forward_ = fftw_mpi_plan_dft_r2c(dimension, shape.data(), values(), data_, world,
                                       FFTW_ESTIMATE | FFTW_MPI_TRANSPOSED_OUT);
      backward_ = fftw_mpi_plan_dft_c2r(dimension, shape.data(), data_, values(), world,
                                        FFTW_ESTIMATE | FFTW_MPI_TRANSPOSED_IN);
    }
    if (forward_ == nullptr || backward_ == nullptr) {
      throw Error("FFTW cannot split the transform of a wide kernel; use fewer ranks");
    }
    slab_ = Block{{}, sizes}.slab(dimension - 1, static_cast<int>(start),
                                  static_cast<int>(start + count));
  }

  ~Transform() {
    fftw_destroy_plan(forward_);
    fftw_destroy_plan(backward_);
    fftw_free(data_);
  }
  Transform(const Transform&) = delete;
  Transform& operator=(const Transform&) = delete;

  const Index& sizes() const { return sizes_; }
  const Block& slab() const { return slab_; }
  double* values() { return data_[0]; }
  std::size_t length() const { return length_; }
  std::ptrdiff_t offset(const Index& node) const {
    if (complex_) return std::ptrdiff_t{2} * (node[0] - slab_.begin[0]);
    return slab_.offset(shifted(node, 0, -node[0])) / sizes_[0] * 2 * (sizes_[0] / 2 + 1) + node[0];
  }

  /// Transforms what `gather` brings from `source`, with zeros elsewhere.
  void forward(const Exchange& gather, const Field& source) {
    std::fill_n(values(), length_, 0.0);
    gather.fetch(source.data(), values());
    fftw_execute(forward_);
  }
  void backward() { fftw_execute(backward_); }

 private:
  void allocate(std::ptrdiff_t count) {
    length_ = 2 * std::max<std::size_t>(count, 1);
    data_ = fftw_alloc_complex(length_ / 2);
    if (data_ == nullptr) throw std::bad_alloc();
  }

  Index sizes_;
  bool complex_;  ///< FFTW-MPI has no real transform in 1D.
  Block slab_;
  std::size_t length_ = 0;
  fftw_complex* data_ = nullptr;
  fftw_plan forward_ = nullptr;
  fftw_plan backward_ = nullptr;
};

FftConvolver::FftConvolver(const Grid& grid, const Field& weights, const Index& centre) {
  // A distributed 1D transform needs a length that the ranks divide twice, so a periodic axis is
  // padded as well, with the kernel repeated.
  const bool line = grid.dimension() == 1;
  Index sizes = Block::of({}).end;
  for (int a = 0; a < grid.dimension(); ++a) {
    const Axis& axis = grid.axis(a);
    const int factor = line ? 2 * rank_count() * rank_count() : 1;
    sizes[a] = axis.periodic() && !line ? axis.cells : fast_size(2 * axis.nodes() - 1, factor);
  }
  transform_ = std::make_unique<Transform>(grid.dimension(), sizes);

  std::vector<Exchange::Link> links;
  links.reserve(transform_->slab().size());
  for_each_node(transform_->slab(), [&](const Index& place) {
    Index node{};
    for (int a = 0; a < grid.dimension(); ++a) {
      const int nodes = grid.axis(a).nodes();
      const int offset = place[a] < nodes ? place[a] : place[a] - sizes[a];
      if (offset <= -nodes) return;
      node[a] = centre[a] + offset;
    }
    links.push_back(weights.grid().link(transform_->offset(place), node, {}));
  });
  transform_->forward(Exchange(links, weights.layout().size), weights);
  spectrum_.assign(transform_->values(), transform_->values() + transform_->length());
  for (double& value : spectrum_) value /= static_cast<double>(Block{{}, sizes}.size());

  links.clear();
  for_each_node(transform_->slab().intersection(grid.whole()), [&](const Index& node) {
    links.push_back(grid.link(transform_->offset(node), node, {}));
  });
  nodes_.emplace(links, Layout(grid.owned(), {}).size);
}

FftConvolver::~FftConvolver() = default;

void FftConvolver::apply(Field& masses, Field& result) {
  transform_->forward(nodes_.value(), masses);
  double* values = transform_->values();
  for (std::size_t i = 0; i < spectrum_.size(); i += 2) {
    const double real = values[i] * spectrum_[i] - values[i + 1] * spectrum_[i + 1];
    values[i + 1] = values[i] * spectrum_[i + 1] + values[i + 1] * spectrum_[i];
    values[i] = real;
  }
  transform_->backward();
  masses.fill(masses.grid().owned(), 0);
  masses.set_support(masses.grid().whole());
  nodes_->add(values, masses.data());
  result.assign(masses);
}

}  // namespace fpk
