// The models that are refitted in each replicate. All borrow their data.
#pragma once

#include <memory>

#include "hatrix/glm/maximize.h"
#include "hatrix/resample/refit.h"
#include "hatrix/robust/m_estimate.h"
#include "hatrix/survival/timeline.h"

namespace hatrix {

// If the family estimates θ, each replicate has its own, starting from the full fit's.
std::unique_ptr<Refitter> glm_refitter(const Family& family, const GlmData& data,
                                       const GlmOptions& options);

// For an MM-estimate, `s_coef` is the S-estimate, which each replicate refines for its own scale.
std::unique_ptr<Refitter> m_refitter(const RobustProblem& problem, const MOptions& options,
                                     const Vector& s_coef);

// Its sandwich estimates the residuals' density at zero by a Gaussian kernel with this bandwidth.
std::unique_ptr<Refitter> quantile_refitter(const RobustProblem& problem, double q,
                                            double bandwidth, IterationLimits limits);

// `penalty` multiplies the square of each working coefficient. With `standardizes`, it is first
// multiplied by the column's variance in the replicate.
std::unique_ptr<Refitter> ridge_refitter(const GlmData& data, const Vector& penalty,
                                         bool standardizes);

std::unique_ptr<Refitter> cox_refitter(const SurvivalData& data, IterationLimits limits);

}  // namespace hatrix
