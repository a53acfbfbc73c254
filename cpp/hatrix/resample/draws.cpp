#include "hatrix/resample/draws.h"

#include <cmath>
#include <cstring>
#include <numeric>

#include "hatrix/resample/variates.h"

namespace hatrix {
namespace {

constexpr double kRootFive = 2.23606797749979;
constexpr std::array kWebb = {-1.224744871391589, -1.0, -0.7071067811865476,
                              0.7071067811865476, 1.0,  1.224744871391589};

// The four signs that each pattern of four bits stands for.
constexpr auto kSigns = [] {
  std::array<std::array<double, 4>, 16> signs{};
  for (unsigned bits = 0; bits < 16; ++bits) {
    for (unsigned k = 0; k < 4; ++k) signs[bits][k] = (bits >> k & 1U) != 0 ? -1.0 : 1.0;
  }
  return signs;
}();

void draw_signs(Random& random, Index count, double* out) {
  for (Index i = 0; i < count; i += 64) {
    const std::uint64_t bits = random.word();
    for (unsigned k = 0; k < 64; k += 4) {
      std::memcpy(out + i + k, kSigns[bits >> k & 15U].data(), sizeof kSigns[0]);
    }
  }
}

// Uniform on 0 ... count - 1 from 32 random bits, which are seldom rejected (Lemire, 2019).
HATRIX_INLINE std::uint32_t exactly_below(std::uint32_t count, std::uint32_t bits, Random& random) {
  std::uint64_t product = std::uint64_t{bits} * count;
  if (static_cast<std::uint32_t>(product) < count) [[unlikely]] {
    while (static_cast<std::uint32_t>(product) < (0U - count) % count) {
      product = (random.word() >> 32U) * count;
    }
  }
  return static_cast<std::uint32_t>(product >> 32U);
}

}  // namespace

Index Scheme::state_size() const {
  if (!clusters.empty()) return cluster_count;
  if (shuffles()) return ceil_div(rows, 2);
  return kind == SchemeKind::block ? rows : 0;
}

void Draw::restart(Index replicate) {
  const Scheme& scheme = *scheme_;
  random_ = Random(scheme.seed, replicate);
  const Index units = scheme.clusters.empty() ? scheme.rows : scheme.cluster_count;
  picks_left_ = static_cast<double>(units);
  if (scheme.state_size() == 0) return;
  if (scheme.shuffles()) {
    shuffle(replicate);
    return;
  }
  state_.resize(round_up(units + 1, kPanelRows));
  if (!scheme.clusters.empty()) {
    for (Index first = 0; first < units; first += kPanelRows) {
      generate({first, std::min(first + kPanelRows, units)}, units, &state_[first]);
    }
  } else {
    count_blocks();
  }
}

void Draw::next(RowRange rows, double* out) {
  const Scheme& scheme = *scheme_;
  if (!scheme.clusters.empty()) {
    for (Index i = 0; i < rows.size(); ++i) out[i] = state_[scheme.clusters[rows.begin + i]];
  } else if (scheme.shuffles()) {
    const std::uint32_t* order = &order_[rows.begin];
    for (Index i = 0; i < rows.size(); i += 16) prefetch(order + kPanelRows + i);
    for (Index i = 0; i < rows.size(); ++i) out[i] = scheme.pool[order[i]];
  } else if (!state_.empty()) {
    std::copy_n(&state_[rows.begin], rows.size(), out);
  } else {
    generate(rows, scheme.rows, out);
  }
  std::fill(out + rows.size(), out + round_up(rows.size(), kRowStep), 0.0);
}

void Draw::fill(Index replicate, std::vector<double>& out) {
  const Index rows = scheme_->rows;
  restart(replicate);
  out.resize(round_up(rows, kPanelRows));
  for (Index first = 0; first < rows; first += kPanelRows) {
    next({first, std::min(first + kPanelRows, rows)}, &out[first]);
  }
  out.resize(rows);
}

void Draw::generate(RowRange units, Index total, double* out) {
  const Index count = units.size();
  Random random = random_;  // A local copy can stay in a register.
  const auto each = [&](const auto& value) {
    for (Index i = 0; i < count; ++i) out[i] = value();
  };
  switch (scheme_->kind) {
    case SchemeKind::original:
      each([] { return 1.0; });
      break;
    case SchemeKind::pairs:
      count_pairs(count, total - units.begin, out);
      return;
    case SchemeKind::bayesian: {
      each([&] { return random.uniform(); });
      const Index padded = round_up(count, kLanes);
      std::fill(out + count, out + padded, 1.0);
      // With a fixed size, every entry takes the vector code, whatever the address of `out`.
      for (Index i = 0; i < padded; i += kLanes) {
        Eigen::Map<Eigen::Array<double, kLanes, 1>> values(out + i);
        values = -values.log();
      }
      break;
    }
    case SchemeKind::rademacher:
      draw_signs(random, count, out);
      break;
    case SchemeKind::mammen:
      each([&] {
        const bool is_low = random.uniform() < (kRootFive + 1) / (2 * kRootFive);
        return is_low ? -(kRootFive - 1) / 2 : (kRootFive + 1) / 2;
      });
      break;
    case SchemeKind::webb:
      each([&] { return kWebb[random.below(6)]; });
      break;
    case SchemeKind::normal:
      each([&] { return draw_normal(random); });
      break;
    case SchemeKind::residual:
      each([&] { return scheme_->pool[random.below(total)]; });
      break;
    default:
      simulate(units, out);
      return;
  }
  random_ = random;
}

// Draws exact multinomial counts, one panel at a time. The number of the remaining picks that fall
// in this panel is binomial, and they fall uniformly within it. So no vector of n counts is needed.
void Draw::count_pairs(Index count, Index units_left, double* out) {
  const double share = static_cast<double>(count) / static_cast<double>(units_left);
  const double picks = draw_binomial(random_, picks_left_, share);
  picks_left_ -= picks;
  Random random = random_;
  std::array<std::int32_t, kPanelRows> counts{};
  auto left = static_cast<Index>(picks);
  static_assert(kPanelRows == 256, "a byte picks a row");
  for (; count == kPanelRows && left >= 8; left -= 8) {
    const std::uint64_t bits = random.word();
    for (unsigned k = 0; k < 64; k += 8) ++counts[bits >> k & 255U];
  }
  for (; left > 0; --left) ++counts[random.below(count)];
  std::copy_n(counts.data(), count, out);
  random_ = random;
}

void Draw::simulate(RowRange rows, double* out) {
  const Scheme& scheme = *scheme_;
  const double k = scheme.parameter;
  for (Index i = 0; i < rows.size(); ++i) {
    const double mean = scheme.pool[rows.begin + i];
    const double size = scheme.sizes[rows.begin + i];
    if (scheme.kind == SchemeKind::binomial) {
      out[i] = draw_binomial(random_, size, mean) / size;
    } else if (scheme.kind == SchemeKind::poisson) {
      out[i] = draw_poisson(random_, size * mean) / size;
    } else if (scheme.kind == SchemeKind::negative_binomial) {
      out[i] = draw_poisson(random_, draw_gamma(random_, size * k) * mean / k) / size;
    } else if (scheme.kind == SchemeKind::gamma) {
      out[i] = std::max(draw_gamma(random_, size) / size, 1e-200) * mean;
    } else if (scheme.kind == SchemeKind::inverse_gaussian) {
      out[i] = draw_inverse_gaussian(random_, mean, size);
    } else {  // A Tweedie variable is the sum of a Poisson number of gamma amounts.
      const double claims = draw_poisson(random_, size * std::pow(mean, 2 - k) / (2 - k));
      const double unit = (k - 1) * std::pow(mean, k - 1) / size;
      out[i] = claims > 0 ? unit * draw_gamma(random_, claims * (2 - k) / (k - 1)) : 0.0;
    }
  }
}

// Blocks start anywhere that they fit, and the last is cut so that there are n rows in all.
void Draw::count_blocks() {
  const Index rows = scheme_->rows;
  const auto length = static_cast<Index>(scheme_->parameter);
  std::ranges::fill(state_, 0.0);
  for (Index taken = 0; taken < rows; taken += length) {
    const Index start = random_.below(rows - length + 1);
    state_[start] += 1;
    state_[start + std::min(length, rows - taken)] -= 1;
  }
  std::partial_sum(state_.begin(), state_.end(), state_.begin());
}

// The Fisher–Yates shuffle. When all permutations are enumerated, its choices are the digits of
// `spelling` in the factorial number system, and 0 gives the identity.
void Draw::shuffle(std::uint64_t spelling) {
  const Scheme& scheme = *scheme_;
  Random random = random_;
  order_.resize(scheme.rows + 2 * kPanelRows);
  for (std::size_t s = 0; s + 1 < scheme.strata.size(); ++s) {
    const auto start = static_cast<std::uint32_t>(scheme.strata[s]);
    const auto size = static_cast<std::uint32_t>(scheme.strata[s + 1] - start);
    std::uint32_t* order = &order_[start];
    const auto insert = [&](std::uint32_t k, std::uint32_t place) {
      order[k] = order[place];
      order[place] = start + k;
    };
    if (scheme.kind == SchemeKind::enumeration) {
      for (std::uint32_t k = 0; k < size; spelling /= ++k) {
        insert(k, k - static_cast<std::uint32_t>(spelling % (k + 1)));
      }
      continue;
    }
    if (size % 2 == 1) insert(0, 0);
    for (std::uint32_t k = size % 2; k < size; k += 2) {
      const std::uint64_t bits = random.word();
      insert(k, exactly_below(k + 1, static_cast<std::uint32_t>(bits), random));
      insert(k + 1, exactly_below(k + 2, static_cast<std::uint32_t>(bits >> 32U), random));
    }
  }
}

}  // namespace hatrix
