// The Gram path of least squares for groups that fit in one panel, without allocating. A group is
// solved in each lane of a vector. It declines wherever the full solver would refine or use QR.
#pragma once

#include "hatrix/many/models.h"

namespace hatrix {

class SmallSolver {
 public:
  // The design ends with the response.
  SmallSolver(const Design& design, RowValues weights);

  // Asks for scattered rows ahead of their `load`.
  void fetch(Indices rows) const;
  void load(Index lane, Indices rows);
  void solve();
  // Returns false if it declines that lane's group.
  bool store(Index lane, Index place, ManyEstimates& out);

 private:
  // A vector for each entry of a matrix.
  class Lanes {
   public:
    Lanes(Index rows, Index cols) : rows_(rows), values_(Matrix::Zero(kLanes, rows * cols)) {}
    [[nodiscard]] Vec operator()(Index i, Index j = 0) const {
      return Vec::load(&values_(0, j * rows_ + i));
    }
    void set(Index i, Index j, Vec value) { value.store(&values_(0, j * rows_ + i)); }
    double& at(Index lane, Index i, Index j = 0) { return values_(lane, j * rows_ + i); }

   private:
    Index rows_;
    Matrix values_;
  };

  void factor();
  void unshift();

  PanelColumn roots_{};
  const Design& design_;
  RowValues weights_;
  Index p_;
  Panel panel_, scratch_;
  Matrix products_;
  Lanes gram_, root_, inverse_, shift_, coef_, errors_;
  std::array<double, kLanes> amplification_{}, terms_{};
  std::array<Index, kLanes> counts_{};  // 0 where the group was declined at once
  std::array<Index, kPanelRows> sources_{};
};

}  // namespace hatrix
