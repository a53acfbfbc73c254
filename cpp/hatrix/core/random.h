// Counter-based random numbers: a stream is a pure function of (seed, replicate, block), so draws
// do not depend on threads, on the order of work, or on how many replicates there are.
//
// The words are SplitMix64's (Steele, Lea and Flood, 2014): a strong mix of a counter.
#pragma once

#include <cstdint>

#include "hatrix/core/types.h"

namespace hatrix {

class Random {
 public:
  Random(std::uint64_t seed, std::uint64_t replicate, std::uint64_t block = 0)
      : counter_(mix(mix(mix(seed) + kStep * (replicate + 1)) + kStep * (block + 1))) {}

  std::uint64_t word() { return mix(counter_ += kStep); }

  // Uniform on (0, 1).
  double uniform() {
    return (static_cast<double>(static_cast<std::int64_t>(word() >> 12U)) + 0.5) * 0x1p-52;
  }

  // Uniform on 0 ... count - 1, with a bias below count / 2^52.
  Index below(Index count) { return static_cast<Index>(uniform() * static_cast<double>(count)); }

 private:
  static constexpr std::uint64_t kStep = 0x9E3779B97F4A7C15ULL;

  static std::uint64_t mix(std::uint64_t bits) {
    bits = (bits ^ (bits >> 30U)) * 0xBF58476D1CE4E5B9ULL;
    bits = (bits ^ (bits >> 27U)) * 0x94D049BB133111EBULL;
    return bits ^ (bits >> 31U);
  }

  std::uint64_t counter_;
};

}  // namespace hatrix
