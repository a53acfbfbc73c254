source("write.R")
suppressMessages({library(MASS); library(KernSmooth)})

direct <- function(formula, data, new, ...) {
  fit <- loess(formula, data, ..., surface = "direct", statistics = "exact")
  band <- predict(fit, new, se = TRUE)
  list(fitted = fitted(fit)[1:5], df = fit$trace.hat, sigma = fit$s, fit = band$fit, se = band$se.fit)
}
times <- data.frame(times = c(0, 14.6, 30.1, 60))
air <- na.omit(airquality)
cases <- list(
  quadratic = direct(accel ~ times, mcycle, times, span = 0.3),
  linear = direct(accel ~ times, mcycle, times, span = 0.2, degree = 1),
  constant = direct(accel ~ times, mcycle, times, span = 0.2, degree = 0),
  wide = direct(accel ~ times, mcycle, times, span = 2),
  robust = direct(accel ~ times, mcycle, times, span = 0.3, family = "symmetric"),
  two = direct(Ozone ~ Wind + Temp, air, air[1:3, ], span = 0.5),
  four = direct(Ozone ~ Wind + Temp + Solar.R + Day, air, air[1:3, ], span = 1.5, degree = 1)
)
cases$weighted <- list(fitted = fitted(loess(dist ~ speed, cars, weights = 1 / speed, surface = "direct")))

with(mcycle, {
  slope <- locpoly(times, accel, drv = 1, degree = 2, bandwidth = 2, gridsize = 20001)
  some <- c(5001, 10001, 15001)
  cases$locpoly <<- list(x = slope$x[some], y = slope$y[some], plugin = dpill(times, accel, gridsize = 4001))
  fit <- smooth.spline(times, accel, lambda = 1e-4, all.knots = TRUE)
  cases$spline <<- list(penalty = 1e-4 * diff(range(times))^3, df = fit$df, gcv = fit$cv.crit,
                        fit = predict(fit, c(0, 14.6, 30.1, 60))$y,
                        chosen = smooth.spline(times, accel, all.knots = TRUE)$df)
})
write_reference(cases, "smooth.json")
