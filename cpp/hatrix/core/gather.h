// Reading the caller's numbers, of any type and layout, into the columns of a panel.
#pragma once

#include "hatrix/core/design.h"

namespace hatrix {

// The rows of the sources that one panel holds.
struct SourceRows {
  explicit SourceRows(Indices rows);

  [[nodiscard]] Index size() const { return std::ssize(positions); }

  Indices positions;
  bool consecutive;
};

// Writes (x - shift[j]) · scale[j] for column j of `source` at `out + j * kPanelStride`.
// Null `shift` and `scale` leave the numbers as they are.
void gather(const Strided& source, const SourceRows& rows, const double* shift, const double* scale,
            double* out);

}  // namespace hatrix
