#include "hatrix/irls/penalized.h"

namespace hatrix {

Evaluation PenalizedObjective::evaluate(const Vector& coef, Depth depth, double ceiling) {
  return with_penalty(unpenalized_.evaluate(coef, depth, ceiling), coef);
}

std::optional<Factorization> PenalizedObjective::factor(const Evaluation& at, const Vector& coef,
                                                        const SparseRows& penalty_root) {
  if (penalty_root.empty()) return unpenalized_.factor(at, coef, root_);
  SparseRows both = penalty_root;
  const Index first = both.back().row + 1;
  for (const auto& [row, col, value] : root_) both.push_back({first + row, col, value});
  return unpenalized_.factor(at, coef, both);
}

Evaluation PenalizedObjective::with_penalty(Evaluation at, const Vector& coef) const {
  if (at.score.size() == 0) return at;  // The point was above the ceiling.
  for (auto next = root_.begin(); next != root_.end();) {
    const auto first = next;
    double product = 0.0;  // This row of E times the coefficients.
    for (; next != root_.end() && next->row == first->row; ++next) {
      product += next->value * coef[next->col];
    }
    at.totals.objective += product * product;
    for (auto a = first; a != next; ++a) {
      at.score[a->col] -= a->value * product;
      for (auto b = first; b != next && at.gram.size() > 0; ++b) {
        at.gram(b->col, a->col) += b->value * a->value;
      }
    }
  }
  return at;
}

}  // namespace hatrix
