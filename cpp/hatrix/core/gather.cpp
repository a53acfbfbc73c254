#include "hatrix/core/gather.h"

#include "hatrix/core/scalars.h"

namespace hatrix {
namespace {

// Row-major sources: squares of kLanes × kLanes are transposed in registers. The last square of a
// row overlaps the one before it. Returns the number of rows done.
template <class T>
Index gather_row_major(const Strided source, const SourceRows& rows, const double* shift,
                       const double* scale, double* out) {
  // Several rows are read at once, which the hardware's prefetcher does not follow.
  constexpr Index kAhead = 16;
  const Index whole = rows.size() / kLanes * kLanes;
  for (Index i = 0; i < whole; i += kLanes) {
    std::array<const char*, kLanes> starts;
    std::array<const char*, kLanes> upcoming;
    for (int k = 0; k < kLanes; ++k) {
      const Index row = rows.positions[i + k];
      const Index later = rows.consecutive
                              ? row + kAhead
                              : rows.positions[std::min(i + k + kAhead, rows.size() - 1)];
      starts[k] = source.data + row * source.row_stride;
      upcoming[k] = source.data + later * source.row_stride;
    }
    for (Index next = 0; next < source.cols; next += kLanes) {
      const Index j = std::min(next, source.cols - kLanes);
      const Vec shifts = Vec::load(shift + j);
      const Vec scales = Vec::load(scale + j);
      std::array<Vec, kLanes> square;
#pragma GCC unroll 8
      for (int k = 0; k < kLanes; ++k) {
        const char* at = starts[k] + j * sizeof(T);
        prefetch_near(upcoming[k] + j * sizeof(T));
        square[k] = (read_lanes<T>(at) - shifts) * scales;
      }
      transpose(square);
      for (int k = 0; k < kLanes; ++k) square[k].store(out + (j + k) * kPanelStride + i);
    }
  }
  return whole;
}

// `count` numbers that lie side by side, while those at `upcoming` are fetched.
template <class T>
void gather_run(const char* start, Index count, double minus, double times, const char* upcoming,
                double* to) {
  Index i = 0;
  for (; i + 8 <= count; i += 8) {
    prefetch_near(upcoming + i * sizeof(T));
    for (Index k = i; k < i + 8; k += kLanes) {
      ((read_lanes<T>(start + k * sizeof(T)) - minus) * times).store(to + k);
    }
  }
  for (; i < count; ++i) to[i] = (read_number<T>(start + i * sizeof(T)) - minus) * times;
}

template <class T>
void gather_as(const Strided source, const SourceRows& rows, const double* shift,
               const double* scale, double* out) {
  const Index count = rows.size();
  Index done = 0;
  if constexpr (std::is_floating_point_v<T> || std::is_same_v<T, std::int8_t>) {
    if (source.col_stride == sizeof(T) && source.cols >= kLanes && shift != nullptr) {
      done = gather_row_major<T>(source, rows, shift, scale, out);
    }
  }
  if (done == count) return;
  for (Index j = 0; j < source.cols; ++j) {
    const char* column = source.data + j * source.col_stride;
    const double minus = shift != nullptr ? shift[j] : 0.0;
    const double times = scale != nullptr ? scale[j] : 1.0;
    double* __restrict to = out + j * kPanelStride;
    if (rows.consecutive) {
      const char* start = column + rows.positions[0] * source.row_stride;
      if (source.row_stride == sizeof(T)) {
        const Index ahead = j + 1 < source.cols ? source.col_stride : count * source.row_stride;
        gather_run<T>(start, count, minus, times, start + ahead + kCacheLine - 1, to);
        continue;
      }
      // Each column fetches its share of the next panel's rows.
      const Index bytes = count * source.row_stride;
      const bool dense = source.cols < kLanes && source.row_stride <= kCacheLine;
      for (Index at = j * kCacheLine; dense && at < bytes; at += source.cols * kCacheLine) {
        prefetch(start + bytes + at);
      }
      for (Index i = done; i < count; ++i) {
        to[i] = (read_number<T>(start + i * source.row_stride) - minus) * times;
      }
    } else {
      for (Index i = done; i < count; ++i) {
        to[i] = (read_number<T>(column + rows.positions[i] * source.row_stride) - minus) * times;
      }
    }
  }
}

}  // namespace

SourceRows::SourceRows(Indices rows) : positions(rows) {
  std::uint64_t gaps = 0;
  for (Index i = 0; i < size(); ++i) gaps |= static_cast<std::uint64_t>(rows[i] - rows[0] - i);
  consecutive = gaps == 0;
}

void gather(const Strided& source, const SourceRows& rows, const double* shift, const double* scale,
            double* out) {
  with_scalar(source.scalar, [&]<class T>(T) { gather_as<T>(source, rows, shift, scale, out); });
}

}  // namespace hatrix
