# Writes robust.json: MASS, robustbase and quantreg, all iterated to full convergence.
suppressMessages({library(MASS); library(robustbase); library(quantreg)})
source("write.R")
data(engel)
data(Duncan, package = "carData")
models <- list(
  stackloss = list(stack.loss ~ ., stackloss),
  duncan = list(prestige ~ income + education + type, Duncan),
  hills = list(time ~ dist + climb, hills),
  stars = list(log.light ~ log.Te, starsCYG),
  engel = list(foodexp ~ income, engel)
)
cases <- list()

m_estimate <- function(model, ...) {
  fit <- do.call(rlm, c(model, list(maxit = 5000, acc = 1e-14, ...)))
  list(coef = coef(fit), se = coef(summary(fit))[, 2], scale = fit$s, robust_weights = head(fit$w, 21))
}
mm_estimate <- function(model, ...) {
  set.seed(1)
  control <- lmrob.control(nResample = 5000, refine.tol = 1e-12, rel.tol = 1e-12, scale.tol = 1e-13,
    k.max = 5000, max.it = 5000, maxit.scale = 5000)
  fit <- do.call(lmrob, c(model, list(control = control, ...)))
  list(coef = coef(fit), se = coef(summary(fit))[, 2], pvalue = coef(summary(fit))[, 4],
    scale = fit$scale, robust_weights = head(fit$rweights, 21))
}
quantile_fit <- function(model, ...) {
  fit <- do.call(rq, c(model, list(...)))
  table <- coef(summary(fit, se = "nid"))
  estimates <- list(coef = coef(fit), se = table[, 2])
  if (is.null(fit$weights)) return(c(estimates, loss = fit$rho, loglik = logLik(fit), aic = AIC(fit)))
  # With weights, rq's own rho and logLik leave them out.
  c(estimates, loss = sum(fit$weights * resid(fit) * (fit$tau - (resid(fit) < 0))))
}

for (name in names(models)) {
  model <- models[[name]]
  n <- nrow(model[[2]])
  weights <- 1 + seq_len(n) %% 3
  set.seed(1)
  trimmed <- do.call(ltsReg, c(model, list(nsamp = 5000, mcd = FALSE)))
  design <- model.matrix(model[[1]], model[[2]])
  y <- model.response(model.frame(model[[1]], model[[2]]))
  median_fit <- do.call(lqs, c(model, list(method = "lms", nsamp = 20000)))
  cases[[name]] <- list(
    huber = m_estimate(model), bisquare = m_estimate(model, psi = psi.bisquare),
    proposal2 = m_estimate(model, scale.est = "proposal 2"),
    tuned = m_estimate(model, psi = psi.bisquare, c = 3.5, scale.est = "proposal 2"),
    weighted = m_estimate(model, weights = weights),
    mm = mm_estimate(model), mm_weighted = mm_estimate(model, weights = weights),
    lts = list(h = trimmed$quan,
      criterion = sum(sort((y - design %*% trimmed$raw.coefficients)^2)[1:trimmed$quan])),
    lms = sort(abs(residuals(median_fit)))[(n + 1) %/% 2],
    losses = sapply(c(0.1, 0.5, 0.8), function(q) suppressWarnings(do.call(rq, c(model, tau = q)))$rho)
  )
}
cases$quantiles <- lapply(c(`0.05` = 0.05, `0.25` = 0.25, `0.5` = 0.5, `0.9` = 0.9), function(q) list(
  plain = quantile_fit(models$engel, tau = q),
  weighted = quantile_fit(models$engel, tau = q, weights = 1 + seq_len(235) %% 3),
  boston = quantile_fit(list(medv ~ lstat + rm + crim + dis, Boston), tau = q)
))
write_reference(cases, "robust.json")
