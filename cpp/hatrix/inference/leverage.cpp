#include "hatrix/inference/leverage.h"

#include <atomic>

#include "hatrix/core/inspect.h"
#include "hatrix/core/operations.h"

namespace hatrix {

std::uint64_t residuals_and_leverage(const Design& design, const Vector& factors,
                                     const Matrix& basis, RowValues weights,
                                     std::span<double> residuals, std::span<double> leverage) {
  const SplitDesign split(design);
  const LinearPredictor predictor(split, factors);
  const QuadraticForms forms(split, basis);
  std::atomic<std::uint64_t> hash = 0;
  Chunks::quadratic(design).for_each([&](RowRange range) {
    QuadraticForms::Scratch scratch(forms);
    PanelColumn values;
    for (PanelReader in(split, range); in.next();) {
      const Panel& panel = in.panel();
      hash += fingerprint(in);
      predictor.apply(in, values.data());
      std::copy_n(values.data(), panel.rows(), &residuals[in.first()]);
      forms.apply(in, scratch, values.data());
      for (Index i = 0; i < panel.rows(); ++i) {
        leverage[in.first() + i] = values[i] * (weights.empty() ? 1.0 : weights[in.first() + i]);
      }
    }
  });
  return hash;
}

}  // namespace hatrix
