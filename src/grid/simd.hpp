// Helpers for kernels, compiled once per vector target. Include it after <hwy/foreach_target.h>.
#if defined(FPK_GRID_SIMD_HPP) == defined(HWY_TARGET_TOGGLE)
#ifdef FPK_GRID_SIMD_HPP
#undef FPK_GRID_SIMD_HPP
#else
#define FPK_GRID_SIMD_HPP
#endif

#include <hwy/highway.h>

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <utility>

/// For the lambda that is the body of a long kernel. GCC would call it once per vector.
#define FPK_INLINED HWY_ATTR __attribute__((always_inline))

HWY_BEFORE_NAMESPACE();
namespace fpk::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Wide = hn::CappedTag<double, 8>;
using Single = hn::CappedTag<double, 1>;

/// Calls `body(tag, i)` for whole vectors in [0, count), then for single lanes.
template <class Body>
HWY_INLINE void for_each_vector(int count, Body&& body) {
  const int lanes = static_cast<int>(hn::Lanes(Wide()));
  int i = 0;
  for (; i + lanes <= count; i += lanes) body(Wide(), i);
  for (; i < count; ++i) body(Single(), i);
}

/// The same for a body that may see an entry twice: the last vector overlaps the one before.
template <class Body>
HWY_INLINE void cover_with_vectors(int count, Body&& body) {
  const int lanes = static_cast<int>(hn::Lanes(Wide()));
  if (count < lanes) {
    for (int i = 0; i < count; ++i) body(Single(), i);
    return;
  }
  for (int i = 0; i < count - lanes; i += lanes) body(Wide(), i);
  body(Wide(), count - lanes);
}

/// Asks for a line to be brought to the second-level cache. The address need not be valid.
HWY_INLINE void prefetch(const double* values) { __builtin_prefetch(values, 0, 2); }

/// Loads values once. GCC would rather read them again for each use.
template <class D>
HWY_INLINE hn::Vec<D> load_once(D d, const double* values) {
  auto loaded = hn::LoadU(d, values);
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2
  asm("" : "+v"(loaded.raw));
#endif
  return loaded;
}

template <class V>
HWY_INLINE V clamp(V value, V lowest, V highest) {
  return hn::Min(hn::Max(value, lowest), highest);
}

/// The index along their axis of the nodes that start `i` nodes into a row of lines.
template <class D, class Lines>
HWY_INLINE hn::Vec<D> node_indices(D d, const Lines& lines, int i) {
  return hn::MulAdd(hn::Add(hn::Iota(d, 0), hn::Set(d, i)), hn::Set(d, lines.along_row ? 1 : 0),
                    hn::Set(d, lines.node));
}

/// Reads a line of a field at a whole number of nodes away from each lane's own node.
/// Neighbouring lanes nearly always go equally far, which makes the read a plain load.
template <class D>
class Reader {
 public:
  /// `own` is the first lane's node, and `stride` the distance between nodes along the line.
  HWY_INLINE Reader(D d, const double* own, std::ptrdiff_t stride, hn::Vec<D> nodes_away)
      : stride_(stride), uniform_(hn::AllTrue(d, hn::Eq(nodes_away, first(d, nodes_away)))) {
    base_ = own;
    if (HWY_LIKELY(uniform_)) {
      base_ += static_cast<std::ptrdiff_t>(hn::GetLane(nodes_away)) * stride;
    } else {
      hn::StoreU(nodes_away, d, away_);
    }
  }

  /// The values `further` more nodes along.
  HWY_INLINE hn::Vec<D> operator()(int further) const {
    const D d;
    if (HWY_LIKELY(uniform_)) return hn::LoadU(d, base_ + further * stride_);
    double values[hn::MaxLanes(D())];  // NOLINT(modernize-avoid-c-arrays)
    for (std::size_t lane = 0; lane < hn::Lanes(d); ++lane) {
      values[lane] = (base_ + lane)[(static_cast<std::ptrdiff_t>(away_[lane]) + further) * stride_];
    }
    return hn::LoadU(d, values);
  }

 private:
  static HWY_INLINE hn::Vec<D> first(D d, hn::Vec<D> value) {
    return hn::Set(d, hn::GetLane(value));
  }

  const double* base_;
  std::ptrdiff_t stride_;
  bool uniform_;
  double away_[hn::MaxLanes(D())];  // NOLINT(modernize-avoid-c-arrays)
};

/// Remembers how many nodes away the last vector read. While the next reads as far, its loads need
/// not wait for that to be worked out.
class Cursor {
 public:
  explicit Cursor(std::ptrdiff_t stride) : stride_(stride) {}

  /// Whether all lanes go equally far, which `offset` then says in values.
  template <class D>
  HWY_INLINE bool follow(D d, hn::Vec<D> nodes_away) {
    if (HWY_LIKELY(hn::AllTrue(d, hn::Eq(nodes_away, hn::Set(d, away_))))) return true;
    away_ = hn::GetLane(nodes_away);
    offset_ = static_cast<std::ptrdiff_t>(away_) * stride_;
    return hn::AllTrue(d, hn::Eq(nodes_away, hn::Set(d, away_)));
  }
  std::ptrdiff_t offset() const { return offset_; }

 private:
  std::ptrdiff_t stride_;
  double away_ = 0;
  std::ptrdiff_t offset_ = 0;
};

/// Each lane moves up by so many places, and the last ones come round.
HWY_INLINE hn::Vec<Wide> rotated(hn::Vec<Wide> values, int places) {
  const Wide d;
  const hn::RebindToSigned<Wide> whole;
  const auto from = hn::Sub(hn::Iota(whole, 0), hn::Set(whole, places));
  const auto last = hn::Set(whole, static_cast<int>(hn::Lanes(d)) - 1);
  return hn::TableLookupLanes(values, hn::IndicesFromVec(d, hn::And(from, last)));
}

/// The values one node earlier. `carried` brings the last value of the vector before, and takes on
/// that of this one. It starts with the same value in all lanes.
HWY_INLINE hn::Vec<Wide> delayed(hn::Vec<Wide> values, hn::Vec<Wide>& carried) {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
  const auto before = std::exchange(carried, values);
  return {_mm512_castsi512_pd(_mm512_maskz_alignr_epi64(0xFF, _mm512_castpd_si512(values.raw),
                                                        _mm512_castpd_si512(before.raw), 7))};
#elif HWY_TARGET == HWY_AVX2
  const auto before = std::exchange(carried, values);
  return {_mm256_shuffle_pd(_mm256_permute2f128_pd(before.raw, values.raw, 0x21), values.raw, 5)};
#else
  const auto before = std::exchange(carried, rotated(values, 1));
  return hn::IfThenElse(hn::FirstN(Wide(), 1), before, carried);
#endif
}

/// A whole number of nodes for each lane, as runs of lanes that go equally far.
template <class D>
struct Reach {
  HWY_INLINE Reach(hn::Vec<D> nodes_away, std::ptrdiff_t node_stride, Cursor& cursor)
      : away(nodes_away), stride(node_stride) {
    [[maybe_unused]] const bool uniform = cursor.follow(D(), away);
    offset = cursor.offset();
    if constexpr (hn::MaxLanes(D()) > 1) {
      if (HWY_LIKELY(uniform)) return;
      auto first = hn::Set(D(), hn::GetLane(away));
      std::array<std::uint8_t, 8> bits{};
      hn::StoreMaskBits(D(), hn::Ne(away, delayed(away, first)), bits.data());
      starts = bits[0];
    }
  }

  HWY_INLINE std::ptrdiff_t offset_of(int lane) const {
    if constexpr (hn::MaxLanes(D()) > 1) {
      const auto index = hn::IndicesFromVec(D(), hn::Set(hn::RebindToSigned<D>(), lane));
      return static_cast<std::ptrdiff_t>(hn::GetLane(hn::TableLookupLanes(away, index))) * stride;
    }
    return offset;
  }

  hn::Vec<D> away;
  std::ptrdiff_t stride;
  std::ptrdiff_t offset;  ///< Of the first run, in values.
  unsigned starts = 0;    ///< A bit for the first lane of each later run.
};

/// The values from `first` to `last` nodes past those that the lanes reach. Each run takes whole
/// vectors, so any lane's distance must be safe to read for all.
template <class D, int first, int last>
class Neighbours {
 public:
  HWY_INLINE Neighbours(const Reach<D>& reach, const double* own) {
    const D d;
    HWY_UNROLL(10)
    for (int k = first; k <= last; ++k)
      values_[k - first] = hn::LoadU(d, own + reach.offset + k * reach.stride);
    for (unsigned starts = reach.starts; HWY_UNLIKELY(starts != 0); starts &= starts - 1) {
      const int lane = std::countr_zero(starts);
      const auto earlier = hn::FirstN(d, lane);
      const double* place = own + reach.offset_of(lane);
      HWY_UNROLL(10)
      for (int k = first; k <= last; ++k) {
        values_[k - first] =
            hn::IfThenElse(earlier, values_[k - first], hn::LoadU(d, place + k * reach.stride));
      }
    }
  }

  HWY_INLINE hn::Vec<D> operator()(int further) const { return values_[further - first]; }

 private:
  std::array<hn::Vec<D>, last - first + 1> values_;
};

}  // namespace fpk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
