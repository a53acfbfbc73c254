source("write.R")

repeated <- cars[rep(1:50, 1 + 0:49 %% 3), ]
fit <- loess(dist ~ speed, repeated, span = 0.5, surface = "direct", statistics = "exact")
band <- predict(fit, data.frame(speed = c(6, 14.5, 24)), se = TRUE)
write_reference(
  list(loess = list(df = fit$trace.hat, sigma = fit$s, fit = band$fit, se = band$se.fit)),
  "smooth_counts.json"
)
