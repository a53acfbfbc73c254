#include "hatrix/inference/leverage.h"

#include <atomic>

#include "hatrix/core/dummies.h"
#include "hatrix/core/inspect.h"
#include "hatrix/core/kernels.h"
#include "hatrix/core/pass.h"

namespace hatrix {

std::uint64_t residuals_and_leverage(const Design& design, const Vector& factors,
                                     const Matrix& basis, RowValues weights,
                                     std::span<double> residuals, std::span<double> leverage) {
  const bool hashes_apart = DummySplit(design).width() > 0;
  std::atomic<std::uint64_t> hash = hashes_apart ? fingerprint(design) : 0;
  const PanelProduct whiten(basis);
  Chunks::quadratic(design).for_each([&](RowRange range) {
    Panel whitened(whiten.cols());
    PanelColumn values;
    for (PanelReader in(design, range); in.next();) {
      const Panel& panel = in.panel();
      if (!hashes_apart) hash += fingerprint(panel, in.first());
      combine_columns(panel, factors.data(), values.data());
      std::copy_n(values.data(), panel.rows(), &residuals[in.first()]);
      whiten.apply(panel, whitened);
      row_dots(whitened, whitened, values.data());
      for (Index i = 0; i < panel.rows(); ++i) {
        leverage[in.first() + i] = values[i] * (weights.empty() ? 1.0 : weights[in.first() + i]);
      }
    }
  });
  return hash;
}

}  // namespace hatrix
