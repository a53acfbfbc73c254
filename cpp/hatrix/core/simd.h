// `Vec`: the widest vector of doubles that this module's instruction set has.
// The only file that knows about instruction sets; the arithmetic is Eigen's packet math.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "hatrix/core/types.h"

#ifdef _MSC_VER
#define HATRIX_INLINE __forceinline
#else
#define HATRIX_INLINE [[gnu::always_inline]] inline
#endif

namespace hatrix {

namespace packet = Eigen::internal;

inline constexpr int kLanes = packet::packet_traits<double>::size;
#if defined(EIGEN_VECTORIZE_AVX512) || defined(__aarch64__)
inline constexpr int kRegisters = 32;
#else
inline constexpr int kRegisters = 16;
#endif
#if defined(EIGEN_VECTORIZE_FMA) || defined(__aarch64__)
inline constexpr bool kFusedMultiplyAdd = true;
#else
inline constexpr bool kFusedMultiplyAdd = false;
#endif

struct Vec {
  using Packet = packet::packet_traits<double>::type;
  Packet lanes;

  Vec() : Vec(0.0) {}
  Vec(double value) : lanes(packet::pset1<Packet>(value)) {}
  Vec(Packet value) : lanes(value) {}

  static Vec load(const double* from) { return packet::ploadu<Packet>(from); }
  void store(double* to) const { packet::pstoreu(to, lanes); }
  [[nodiscard]] double sum() const { return packet::predux(lanes); }
};

HATRIX_INLINE Vec operator+(Vec a, Vec b) { return packet::padd(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator-(Vec a, Vec b) { return packet::psub(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator*(Vec a, Vec b) { return packet::pmul(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator/(Vec a, Vec b) { return packet::pdiv(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator-(Vec a) { return packet::pnegate(a.lanes); }

// a·b + c, with one rounding where kFusedMultiplyAdd holds.
HATRIX_INLINE Vec mul_add(Vec a, Vec b, Vec c) { return packet::pmadd(a.lanes, b.lanes, c.lanes); }

// Asks for a cache line to be brought into L2. It never faults.
HATRIX_INLINE void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address, 0, 2);
#elif defined(_M_X64)
  _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T1);
#endif
}

// The same into L1, for what is read within the next few hundred cycles.
HATRIX_INLINE void prefetch_near([[maybe_unused]] const void* address) {
#if defined(__GNUC__)
  __builtin_prefetch(address, 0, 3);
#elif defined(_M_X64)
  _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T0);
#endif
}

// NOLINTBEGIN(portability-simd-intrinsics): each has a portable branch beside it.

// kLanes signed bytes, as genotypes and other small counts are stored.
HATRIX_INLINE Vec load_bytes(const char* from) {
#if defined(EIGEN_VECTORIZE_AVX512)
  return _mm512_cvtepi32_pd(_mm256_cvtepi8_epi32(_mm_loadu_si64(from)));
#elif defined(EIGEN_VECTORIZE_AVX)
  std::int32_t bytes = 0;
  std::memcpy(&bytes, from, sizeof bytes);
  return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(bytes)));
#else
  std::array<std::int8_t, kLanes> bytes{};
  std::memcpy(bytes.data(), from, kLanes);
  std::array<double, kLanes> lanes{};
  std::copy(bytes.begin(), bytes.end(), lanes.begin());
  return Vec::load(lanes.data());
#endif
}

// Adds the sum of the lanes of `vectors[k]` to `to[k]`.
HATRIX_INLINE void add_sums(const std::array<Vec, 4>& vectors, double* to) {
  const auto& [a, b, c, d] = vectors;
#if defined(EIGEN_VECTORIZE_AVX512)
  const __m512d ab =
      _mm512_add_pd(_mm512_unpacklo_pd(a.lanes, b.lanes), _mm512_unpackhi_pd(a.lanes, b.lanes));
  const __m512d cd =
      _mm512_add_pd(_mm512_unpacklo_pd(c.lanes, d.lanes), _mm512_unpackhi_pd(c.lanes, d.lanes));
  const __m512d both =
      _mm512_add_pd(_mm512_mask_blend_pd(0xCC, ab, cd),
                    _mm512_permutex2var_pd(ab, _mm512_setr_epi64(2, 3, 8, 9, 6, 7, 12, 13), cd));
  const __m256d sums = _mm256_add_pd(_mm512_castpd512_pd256(both), _mm512_extractf64x4_pd(both, 1));
  _mm256_storeu_pd(to, _mm256_add_pd(_mm256_loadu_pd(to), sums));
#elif defined(EIGEN_VECTORIZE_AVX)
  const __m256d ab = _mm256_hadd_pd(a.lanes, b.lanes);
  const __m256d cd = _mm256_hadd_pd(c.lanes, d.lanes);
  const __m256d sums =
      _mm256_add_pd(_mm256_blend_pd(ab, cd, 0xC), _mm256_permute2f128_pd(ab, cd, 0x21));
  _mm256_storeu_pd(to, _mm256_add_pd(_mm256_loadu_pd(to), sums));
#else
  to[0] += a.sum();
  to[1] += b.sum();
  to[2] += c.sum();
  to[3] += d.sum();
#endif
}

// Transposes a square of kLanes × kLanes numbers held in registers.
HATRIX_INLINE void transpose(std::array<Vec, kLanes>& square) {
#if defined(EIGEN_VECTORIZE_AVX512)
  // Three rounds of eight shuffles; Eigen's version goes through half-width registers.
  std::array<Vec, kLanes> pairs;
  std::array<Vec, kLanes> quads;
  for (int k = 0; k < 8; k += 2) {
    pairs[k] = _mm512_unpacklo_pd(square[k].lanes, square[k + 1].lanes);
    pairs[k + 1] = _mm512_unpackhi_pd(square[k].lanes, square[k + 1].lanes);
  }
  for (const int k : {0, 1, 4, 5}) {
    quads[k] = _mm512_shuffle_f64x2(pairs[k].lanes, pairs[k + 2].lanes, 0x88);
    quads[k + 2] = _mm512_shuffle_f64x2(pairs[k].lanes, pairs[k + 2].lanes, 0xDD);
  }
  for (int k = 0; k < 4; ++k) {
    square[k] = _mm512_shuffle_f64x2(quads[k].lanes, quads[k + 4].lanes, 0x88);
    square[k + 4] = _mm512_shuffle_f64x2(quads[k].lanes, quads[k + 4].lanes, 0xDD);
  }
#else
  packet::PacketBlock<Vec::Packet, kLanes> block;
  for (int k = 0; k < kLanes; ++k) block.packet[k] = square[k].lanes;
  packet::ptranspose(block);
  for (int k = 0; k < kLanes; ++k) square[k] = block.packet[k];
#endif
}

// NOLINTEND(portability-simd-intrinsics)

}  // namespace hatrix
