// The Eigen aliases of the whole core. Matrices are column-major float64.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>
#include <span>

namespace hatrix {

// Every position and count is an Index, never a std::int64_t, which is another type on macOS.
using Index = Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using MatrixRef = Eigen::Ref<Matrix>;
using MatrixView = Eigen::Ref<const Matrix>;

// One number for each row of a design. Where it is optional, empty stands for all ones.
using RowValues = std::span<const double>;
using Indices = std::span<const Index>;
using Codes = std::span<const std::int32_t>;

inline RowValues as_values(const Vector& vector) {
  return {vector.data(), static_cast<std::size_t>(vector.size())};
}

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();

struct RowRange {
  Index begin = 0;
  Index end = 0;

  [[nodiscard]] Index size() const { return end - begin; }
};

constexpr Index ceil_div(Index value, Index step) { return (value + step - 1) / step; }
constexpr Index round_up(Index value, Index step) { return ceil_div(value, step) * step; }

}  // namespace hatrix
