# Quantile regression at several quantiles.
suppressMessages(library(quantreg))
source("write.R")
data(engel)
fit <- rq(foodexp ~ income, c(0.1, 0.5, 0.9), engel)
write_reference(list(
  coef = t(coef(fit)),
  se = t(sapply(summary(fit, se = "nid"), function(one) coef(one)[, 2])),
  predictions = predict(fit, data.frame(income = c(500, 2000)))
), "quantile_path.json")
