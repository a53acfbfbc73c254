// Reading the caller's numbers, of any scalar type, as float64.
#pragma once

#include <cstring>
#include <type_traits>

#include "hatrix/core/design.h"

namespace hatrix {

// Through memcpy, because NumPy's arrays need not be aligned.
template <class T>
HATRIX_INLINE double read_number(const char* at) {
  T value;
  std::memcpy(&value, at, sizeof value);
  return static_cast<double>(value);
}

template <class T>
HATRIX_INLINE Vec read_lanes(const char* at) {
  if constexpr (std::is_same_v<T, double>) {
    return Vec::load(reinterpret_cast<const double*>(at));
  } else if constexpr (std::is_same_v<T, std::int8_t>) {
    return load_bytes(at);
  } else {
    std::array<double, kLanes> lanes;
    for (int k = 0; k < kLanes; ++k) lanes[k] = read_number<T>(at + k * sizeof(T));
    return Vec::load(lanes.data());
  }
}

// Calls `body` with a zero of the type.
template <class Body>
void with_scalar(Scalar scalar, const Body& body) {
  switch (scalar) {
    case Scalar::f64:
      return body(double{});
    case Scalar::f32:
      return body(float{});
    case Scalar::i64:
      return body(std::int64_t{});
    case Scalar::i32:
      return body(std::int32_t{});
    case Scalar::i16:
      return body(std::int16_t{});
    case Scalar::i8:
      return body(std::int8_t{});
    case Scalar::u64:
      return body(std::uint64_t{});
    case Scalar::u32:
      return body(std::uint32_t{});
    case Scalar::u16:
      return body(std::uint16_t{});
    case Scalar::u8:
      return body(std::uint8_t{});
  }
}

}  // namespace hatrix
