# Writes resample.json: boot.ci on the draws that hatrix makes from seed 1.
# Only the row counts come from hatrix, which must be installed. R refits, and does all the rest.
suppressMessages({library(boot); library(sandwich)})
source("write.R")
code <- paste(
  "import hatrix as hx",
  "boot = hx.bootstrap(hx.ols(range(50), range(50)), n_resamples=500, seed=1)",
  "for k in range(500): print(*boot.replicate(k)[0].astype(int))", sep = "\n")
counts <- as.matrix(read.table(text = system2("python", "-", input = code, stdout = TRUE)))

intervals <- function(value, gradient) {
  statistic <- function(rows) {
    fit <- lm(dist ~ speed, cars[rows, ])
    g <- gradient(coef(fit))
    c(value(coef(fit)), g %*% vcovHC(fit, "HC1") %*% g)
  }
  result <- boot(1:50, function(rows, chosen) statistic(rows[chosen]), R = nrow(counts))
  result$t <- t(apply(counts, 1, function(k) statistic(rep(1:50, k))))
  weighted <- function(data, w) value(coef(lm(dist ~ speed, cbind(data, w = w), weights = w)))
  influence <- empinf(data = cars, statistic = weighted, type = "inf", stype = "w", eps = 1e-5)
  ci <- boot.ci(result, 0.9, L = influence)
  list(first_draws = result$t[1:3, 1], normal = ci$normal[2:3], basic = ci$basic[4:5],
    percentile = ci$percent[4:5], t = ci$student[4:5], bca = ci$bca[4:5])
}

write_reference(list(
  slope = intervals(function(b) b[[2]], function(b) c(0, 1)),
  ratio = intervals(function(b) b[[1]] / b[[2]], function(b) c(1 / b[2], -b[1] / b[2]^2))
), "resample.json")
