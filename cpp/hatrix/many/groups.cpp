#include <numeric>

#include "hatrix/core/kernels.h"
#include "hatrix/core/parallel.h"
#include "hatrix/many/models.h"

namespace hatrix {
namespace {

// The Gram path of least squares for a group that fits in one panel, without allocating. It
// declines wherever the full solver would refine or use QR.
class SmallSolver {
 public:
  SmallSolver(const Design& design, RowValues weights)
      : design_(design),
        weights_(weights),
        p_(design.cols() - 1),
        panel_(p_ + 1),
        scratch_(design.scratch_cols()),
        root_(round_up(p_ + 1, 4), p_ + 1),
        inverse_(p_, p_),
        shift_(Vector::Zero(p_ + 1)),
        norms_(p_ + 1),
        coef_(p_),
        errors_(p_) {}

  bool fit(Indices rows, Index place, ManyEstimates& out) {
    const Index n = std::ssize(rows);
    if (n <= p_ || n > kPanelRows) return false;
    sum_products(rows);
    if (!factor()) return false;
    double amplification = 0.0;
    double terms = norms_[p_];
    for (Index i = 0; i < p_; ++i) {
      double coef = 0.0;
      double squares = 0.0;
      for (Index j = i; j < p_; ++j) {
        coef += inverse_(i, j) * root_(j, p_);
        squares += inverse_(i, j) * inverse_(i, j);
      }
      coef_[i] = coef;
      errors_[i] = squares;
      amplification += squares * norms_[i];
      terms += coef * coef * norms_[i];
    }
    const double rss = root_(p_, p_);
    if (!(amplification < 2e3 && terms < 2e4 * rss)) return false;
    if (design_.has_intercept()) unshift();
    errors_ = errors_.cwiseSqrt();
    out.set(place, coef_, errors_, n, rss, rss);
    return true;
  }

 private:
  void sum_products(Indices rows) {
    const Index n = std::ssize(rows);
    for (Index i = 0; i < n; ++i) sources_[i] = design_.source_row(rows[i]);
    design_.pack_source_rows(Indices(sources_).first(n), panel_, scratch_);
    const Index padded = round_up(n, kLanes);
    for (Index j = 1; j <= p_ && design_.has_intercept(); ++j) {
      double* column = panel_.col(j);
      const double shift = shift_[j] = column[0];
      for (Index i = 0; i < padded; i += kLanes) {  // the intercept's column is zero in the padding
        mul_add(Vec::load(panel_.col(0) + i), -shift, Vec::load(column + i)).store(column + i);
      }
    }
    if (!weights_.empty()) {
      for (Index i = 0; i < n; ++i) roots_[i] = std::sqrt(weights_[rows[i]]);
      scale_rows(panel_, roots_.data());
    }
    root_.setZero();
    for (Index j = 0; j <= p_; j += 3) {
      const Index width = std::min<Index>(3, p_ + 1 - j);
      add_cross_product(panel_.col(0), panel_.col(j), padded,
                        root_.block(0, j, round_up(j + width, 4), width));
    }
  }

  // Leaves the RSS in the last corner of the root.
  bool factor() {
    for (Index j = 0; j <= p_; ++j) {
      double rest = norms_[j] = root_(j, j);
      if (!(rest > 1e-100 && rest < 1e100)) return false;
      for (Index i = 0; i < j; ++i) {
        double sum = root_(i, j);
        for (Index k = 0; k < i; ++k) sum -= root_(k, i) * root_(k, j);
        root_(i, j) = sum *= inverse_(i, i);
        rest -= sum * sum;
      }
      root_(j, j) = rest;
      if (j == p_) break;
      const double pivot = inverse_(j, j) = 1 / std::sqrt(rest);
      for (Index i = 0; i < j; ++i) {
        double sum = 0.0;
        for (Index k = i; k < j; ++k) sum += inverse_(i, k) * root_(k, j);
        inverse_(i, j) = -sum * pivot;
      }
    }
    return true;
  }

  void unshift() {
    coef_[0] += shift_[p_];
    errors_[0] = 0.0;
    for (Index j = 0; j < p_; ++j) {
      double loading = inverse_(0, j);
      for (Index k = 1; k <= j; ++k) loading -= shift_[k] * inverse_(k, j);
      errors_[0] += loading * loading;
      coef_[0] -= shift_[j] * coef_[j];
    }
  }

  PanelColumn roots_{};
  const Design& design_;
  RowValues weights_;
  Index p_;
  Panel panel_, scratch_;
  Matrix root_, inverse_;
  Vector shift_, norms_, coef_, errors_;
  std::array<std::int64_t, kPanelRows> sources_{};
};

// The rows of each group. If the codes are in order, no list of all rows is made.
class GroupedRows {
 public:
  GroupedRows(Codes codes, Index count) : starts_(count + 1) {
    if (std::ranges::is_sorted(codes)) {
      auto at = codes.begin();
      for (Index group = 0; group < count; ++group) {
        at = std::find_if(at, codes.end(), [&](Index code) { return code > group; });
        starts_[group + 1] = at - codes.begin();
      }
      return;
    }
    for (const Index code : codes) ++starts_[code + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    order_.resize(codes.size());
    std::vector<Index> next = starts_;
    for (Index i = 0; i < std::ssize(codes); ++i) order_[next[codes[i]]++] = i;
  }

  [[nodiscard]] Indices of(Index group, std::vector<std::int64_t>& buffer) const {
    const Index size = starts_[group + 1] - starts_[group];
    if (!order_.empty()) return Indices(order_).subspan(starts_[group], size);
    buffer.resize(size);
    std::iota(buffer.begin(), buffer.end(), starts_[group]);
    return buffer;
  }

 private:
  std::vector<Index> starts_;
  std::vector<std::int64_t> order_;
};

}  // namespace

void fit_groups(const Design& design, Codes codes, const ManyModel& model, ManyEstimates& out) {
  const Index count = out.coef.cols();
  const GroupedRows groups(codes, count);
  const Index batch = std::clamp<Index>(count / 64, 1, 512);
  const auto work = static_cast<double>(design.rows() * design.cols());
  parallel_for(ceil_div(count, batch), work * (model.family ? 400 : 40), [&](Index task) {
    SmallSolver small(design, model.data.weights);
    std::vector<std::int64_t> buffer;
    for (Index group = task * batch; group < std::min(count, (task + 1) * batch); ++group) {
      if (group % 32 == 0) checkpoint();
      const Indices rows = groups.of(group, buffer);
      if (model.family || !small.fit(rows, group, out)) {
        fit_one(design.subset(rows), rows, model, {}, group, out);
      }
    }
  });
}

}  // namespace hatrix
