// Each node is a model, some of whose terms are still free to go. Its children drop one of those
// and fix the more important ones, so the large subtrees have the worst bounds (Furnival and
// Wilson, 1974). A node keeps only the free terms' part of the inverse Gram matrix.
#include "hatrix/penalized/subsets.h"

#include <algorithm>
#include <bit>

#include "hatrix/core/parallel.h"

namespace hatrix {
namespace {

struct FreeTerm {
  Index term = 0;
  Index first = 0;    // its first column in the node
  double rise = 0.0;  // of the RSS, if it goes
};

struct SubsetNode {
  Matrix inverse;  // the coefficients are its last row in use; only the lower triangle counts
  Index cols = 0;
  std::vector<FreeTerm> terms;
};

// Eliminates the first `count` of `size` rows and columns, in the lower triangle.
void eliminate(Matrix& m, Index count, Index size) {
  for (Index k = 0; k < count; ++k) {
    const double* pivot = m.col(k).data();
    for (Index j = k + 1; j < size; ++j) {
      const double factor = pivot[j] / pivot[k];
      double* column = m.col(j).data();
      for (Index i = j; i < size; ++i) column[i] -= factor * pivot[i];
    }
  }
}

class SubsetSearch {
 public:
  SubsetSearch(const SubsetProblem& problem, BestSubsets& best)
      : problem_(problem), best_(best), nodes_(problem.widths.size() + 1) {
    const Index cols = problem.coef.size();
    for (SubsetNode& node : nodes_) node.inverse.resize(cols + 1, cols + 1);
    scratch_.resize(cols + 1, cols + 1);
    refresh_bounds();
  }

  void run() {
    SubsetNode& root = nodes_[0];
    root.cols = problem_.coef.size();
    root.inverse.topLeftCorner(root.cols, root.cols) = problem_.inverse;
    root.inverse.row(root.cols).head(root.cols) = problem_.coef;
    Index size = 0;
    TermMask all = 0;
    for (Index term = 0, first = 0; term < std::ssize(problem_.widths); ++term) {
      root.terms.push_back({term, first});
      first += problem_.widths[term];
      size += problem_.costs[term];
      // NOLINTNEXTLINE(bugprone-signed-bitwise)
      all |= TermMask{1} << term;
    }
    record(all, size, problem_.rss);
    visit(0, all, size, problem_.rss);
  }

 private:
  void refresh_bounds() {
    bounds_ = best_.rss;
    for (Index size = 1; size < bounds_.size(); ++size) {
      bounds_[size] = std::min(bounds_[size], bounds_[size - 1]);
    }
  }

  void record(TermMask subset, Index size, double rss) {
    if (size >= bounds_.size() || !(rss < bounds_[size])) return;
    if (std::popcount(subset) > problem_.max_terms) return;
    for (Index term = 0; term < std::ssize(problem_.needs); ++term) {
      // NOLINTNEXTLINE(bugprone-signed-bitwise)
      if ((subset >> term & 1U) != 0 && (problem_.needs[term] & ~subset) != 0) return;
    }
    best_.subsets[size] = subset;
    best_.rss[size] = rss;
    refresh_bounds();
  }

  // Copies these terms' columns of a node and its coefficients, and eliminates the first term.
  Index sweep(const SubsetNode& node, std::span<const FreeTerm> terms) {
    picks_.clear();
    for (const FreeTerm& free : terms) {
      for (Index k = 0; k < problem_.widths[free.term]; ++k) picks_.push_back(free.first + k);
    }
    const Index cols = std::ssize(picks_);
    for (Index j = 0; j < cols; ++j) {
      for (Index i = j; i < cols; ++i) {
        const auto [column, row] = std::minmax(picks_[i], picks_[j]);
        scratch_(i, j) = node.inverse(row, column);
      }
      scratch_(cols, j) = node.inverse(node.cols, picks_[j]);
    }
    scratch_(cols, cols) = 0.0;
    eliminate(scratch_, problem_.widths[terms[0].term], cols + 1);
    return cols;
  }

  // Whether dropping the first of `terms` and some others could give a new best.
  [[nodiscard]] bool is_promising(std::span<const FreeTerm> terms, Index size, double rss) const {
    for (const FreeTerm& other : terms) size -= problem_.costs[other.term];
    return terms.size() > 1 && size < bounds_.size() && rss < bounds_[size];
  }

  void visit(std::size_t depth, TermMask subset, Index size, double rss) {
    if (++visits_ % 1024 == 0) checkpoint();
    SubsetNode& node = nodes_[depth];
    for (FreeTerm& free : node.terms) {
      if (problem_.widths[free.term] == 1) {
        const double coef = node.inverse(node.cols, free.first);
        free.rise = coef * coef / node.inverse(free.first, free.first);
      } else {
        const Index cols = sweep(node, {&free, 1});
        free.rise = -scratch_(cols, cols);
      }
    }
    std::ranges::sort(node.terms, std::greater(), &FreeTerm::rise);
    for (Index k = std::ssize(node.terms) - 1; k >= 0; --k) {
      const FreeTerm gone = node.terms[k];
      // NOLINTNEXTLINE(bugprone-signed-bitwise)
      const TermMask smaller = subset & ~(TermMask{1} << gone.term);
      const Index remaining = size - problem_.costs[gone.term];
      record(smaller, remaining, rss + gone.rise);
      const auto terms = std::span(node.terms).subspan(k);
      if (!is_promising(terms, size, rss + gone.rise)) continue;

      SubsetNode& child = nodes_[depth + 1];
      const Index width = problem_.widths[gone.term];
      child.cols = sweep(node, terms) - width;
      for (Index j = 0; j < child.cols; ++j) {
        std::copy_n(&scratch_(width + j, width + j), child.cols + 1 - j, &child.inverse(j, j));
      }
      child.terms.clear();
      for (Index first = 0; const FreeTerm& free : terms.subspan(1)) {
        child.terms.push_back({free.term, first});
        first += problem_.widths[free.term];
      }
      visit(depth + 1, smaller, remaining, rss + gone.rise);
    }
  }

  const SubsetProblem& problem_;
  BestSubsets& best_;
  Vector bounds_;  // the least RSS known at each size or below
  std::vector<SubsetNode> nodes_;
  Matrix scratch_;
  std::vector<Index> picks_;
  std::uint64_t visits_ = 0;
};

}  // namespace

void search_subsets(const SubsetProblem& problem, BestSubsets& best) {
  SubsetSearch(problem, best).run();
}

}  // namespace hatrix
