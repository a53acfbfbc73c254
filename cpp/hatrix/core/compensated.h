// Numbers held as an unevaluated sum of two doubles, good for about 32 digits.
// The transformations are error-free (Knuth's sum, Dekker's product), lane by lane for `Vec`.
#pragma once

#include <cmath>

#include "hatrix/core/simd.h"

namespace hatrix {

template <class T>
struct Compensated {
  T high{};
  T low{};

  [[nodiscard]] T value() const { return high + low; }
};

template <class T>
HATRIX_INLINE Compensated<T> exact_sum(T a, T b) {
  const T sum = a + b;
  const T b_part = sum - a;
  return {sum, (a - (sum - b_part)) + (b - b_part)};
}

inline Compensated<double> exact_product(double a, double b) {
  const double product = a * b;
  return {product, std::fma(a, b, -product)};
}

HATRIX_INLINE Compensated<Vec> exact_product(Vec a, Vec b) {
  const Vec product = a * b;
  if constexpr (kFusedMultiplyAdd) {
    return {product, mul_add(a, b, -product)};
  } else {
    const auto split = [](Vec x) {
      const Vec stretched = x * 134217729.0;  // 2^27 + 1
      const Vec high = stretched - (stretched - x);
      return Compensated<Vec>{high, x - high};
    };
    const auto [a1, a2] = split(a);
    const auto [b1, b2] = split(b);
    return {product, (((a1 * b1 - product) + a1 * b2) + a2 * b1) + a2 * b2};
  }
}

template <class T>
HATRIX_INLINE Compensated<T>& operator+=(Compensated<T>& total, const Compensated<T>& term) {
  const Compensated<T> sum = exact_sum(total.high, term.high);
  total = {sum.high, total.low + (sum.low + term.low)};
  return total;
}

template <class T>
HATRIX_INLINE Compensated<T> operator*(const Compensated<T>& a, T b) {
  const Compensated<T> product = exact_product(a.high, b);
  return {product.high, product.low + a.low * b};
}

// The same number with `low` below the last place of `high`, which cancellation undoes.
template <class T>
HATRIX_INLINE Compensated<T> normalized(const Compensated<T>& a) {
  return exact_sum(a.high, a.low);
}

}  // namespace hatrix
