// `Vec`: the widest vector of doubles that this module's instruction set has.
// This is the only file that knows about instruction sets. On x86-64 the arithmetic is the CPU's
// intrinsics, and elsewhere it is that of Eigen's arrays of a fixed size.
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

// NOLINTBEGIN(portability-simd-intrinsics): each has a portable branch beside it.

#if defined(EIGEN_VECTORIZE_AVX512)
using Packet = __m512d;
#define HATRIX_X86(operation) _mm512_##operation##_pd
#elif defined(EIGEN_VECTORIZE_AVX)
using Packet = __m256d;
#define HATRIX_X86(operation) _mm256_##operation##_pd
#elif defined(EIGEN_VECTORIZE_SSE2)
using Packet = __m128d;
#define HATRIX_X86(operation) _mm_##operation##_pd
#else
using Packet = Eigen::Array2d;
#endif

inline constexpr int kLanes = sizeof(Packet) / sizeof(double);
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
  using Array = Eigen::Array<double, kLanes, 1>;
  Packet lanes;

  Vec() : Vec(0.0) {}
  Vec(const Packet& value) : lanes(value) {}
#ifdef HATRIX_X86
  Vec(double value) : lanes(HATRIX_X86(set1)(value)) {}
  static Vec load(const double* from) { return HATRIX_X86(loadu)(from); }
  void store(double* to) const { HATRIX_X86(storeu)(to, lanes); }
#else
  Vec(double value) : lanes(value, value) {}
  static Vec load(const double* from) { return Packet(Packet::Map(from)); }
  void store(double* to) const { Packet::Map(to) = lanes; }
#endif

  // Eigen computes the less common functions. The compiler keeps such an array in a register.
  HATRIX_INLINE static Vec of(const Array& values) { return load(values.data()); }
  [[nodiscard]] HATRIX_INLINE Array array() const {
    Array values;
    store(values.data());
    return values;
  }
  [[nodiscard]] HATRIX_INLINE double sum() const { return array().sum(); }
  [[nodiscard]] HATRIX_INLINE Vec abs() const { return of(array().abs()); }
  [[nodiscard]] HATRIX_INLINE Vec sqrt() const { return of(array().sqrt()); }
  [[nodiscard]] HATRIX_INLINE Vec exp() const { return of(array().exp()); }
  [[nodiscard]] HATRIX_INLINE Vec min(Vec other) const { return of(array().min(other.array())); }
  [[nodiscard]] HATRIX_INLINE Vec max(Vec other) const { return of(array().max(other.array())); }
};

#ifdef HATRIX_X86
HATRIX_INLINE Vec operator+(Vec a, Vec b) { return HATRIX_X86(add)(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator-(Vec a, Vec b) { return HATRIX_X86(sub)(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator*(Vec a, Vec b) { return HATRIX_X86(mul)(a.lanes, b.lanes); }
HATRIX_INLINE Vec operator/(Vec a, Vec b) { return HATRIX_X86(div)(a.lanes, b.lanes); }
#else
HATRIX_INLINE Vec operator+(Vec a, Vec b) { return Packet(a.lanes + b.lanes); }
HATRIX_INLINE Vec operator-(Vec a, Vec b) { return Packet(a.lanes - b.lanes); }
HATRIX_INLINE Vec operator*(Vec a, Vec b) { return Packet(a.lanes * b.lanes); }
HATRIX_INLINE Vec operator/(Vec a, Vec b) { return Packet(a.lanes / b.lanes); }
#endif
HATRIX_INLINE Vec operator-(Vec a) { return Vec(-0.0) - a; }

// a·b + c, with one rounding where kFusedMultiplyAdd holds.
HATRIX_INLINE Vec mul_add(Vec a, Vec b, Vec c) {
#if defined(HATRIX_X86) && defined(EIGEN_VECTORIZE_FMA)
  return HATRIX_X86(fmadd)(a.lanes, b.lanes, c.lanes);
#elif defined(__aarch64__)
  Vec result;
  vst1q_f64(result.lanes.data(), vfmaq_f64(vld1q_f64(c.lanes.data()), vld1q_f64(a.lanes.data()),
                                           vld1q_f64(b.lanes.data())));
  return result;
#else
  return a * b + c;
#endif
}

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
  // This takes three rounds of eight shuffles.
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
#elif defined(EIGEN_VECTORIZE_AVX)
  std::array<Vec, kLanes> pairs;
  for (int k = 0; k < 4; k += 2) {
    pairs[k] = _mm256_unpacklo_pd(square[k].lanes, square[k + 1].lanes);
    pairs[k + 1] = _mm256_unpackhi_pd(square[k].lanes, square[k + 1].lanes);
  }
  for (int k = 0; k < 2; ++k) {
    square[k] = _mm256_permute2f128_pd(pairs[k].lanes, pairs[k + 2].lanes, 0x20);
    square[k + 2] = _mm256_permute2f128_pd(pairs[k].lanes, pairs[k + 2].lanes, 0x31);
  }
#elif defined(EIGEN_VECTORIZE_SSE2)
  square = {_mm_unpacklo_pd(square[0].lanes, square[1].lanes),
            _mm_unpackhi_pd(square[0].lanes, square[1].lanes)};
#else
  std::swap(square[0].lanes[1], square[1].lanes[0]);
#endif
}

// NOLINTEND(portability-simd-intrinsics)

}  // namespace hatrix
