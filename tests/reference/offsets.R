# Linear, robust and quantile fits with an offset.
suppressMessages({ library(MASS); library(nlme); library(quantreg); library(sandwich) })
source("write.R")

cars <- transform(mtcars, z = -hp / 40)
new <- data.frame(wt = c(2.5, 3.5), cyl = c(4, 8), z = c(-2, -6))
model <- mpg ~ wt + factor(cyl) + offset(z)
# rlm, rq and gls ignore or refuse an offset, and before R 4.3 summary.lm left it in R-squared.
subtracted <- I(mpg - z) ~ wt + factor(cyl)
estimates <- function(table) list(coef = table[, 1], se = table[, 2])

fit <- lm(model, cars, weights = gear)
plain_summary <- summary(lm(subtracted, cars, weights = gear))
cars$net <- cars$mpg - cars$z
ar1 <- gls(net ~ wt + factor(cyl), cars, correlation = corAR1(), method = "ML")
median_fit <- rq(I(mpg - z) ~ wt + qsec, 0.4, cars)

write_reference(list(
  ols = c(estimates(coef(summary(fit))), list(
    fitted = fitted(fit), residuals = resid(fit), partial = resid(fit, "partial"),
    r2 = plain_summary$r.squared, adj_r2 = plain_summary$adj.r.squared,
    f = plain_summary$fstatistic[1], aic = AIC(fit), sum_sq = anova(fit)[["Sum Sq"]],
    cooks = cooks.distance(fit), studentized = rstudent(fit),
    confidence = predict(fit, new, interval = "confidence"),
    prediction = predict(fit, new, interval = "prediction", weights = 1),
    HC3 = vcovHC(fit, "HC3"), CR1 = vcovCL(fit, cars$carb, type = "HC1"),
    HAC = NeweyWest(fit, lag = 2, prewhite = FALSE)
  )),
  slope_of_one = anova(lm(mpg ~ wt + offset(z), cars), lm(mpg ~ wt + z, cars))[2, c("F", "Pr(>F)")],
  rate = anova(
    glm(carb ~ offset(log(hp)), poisson, cars), glm(carb ~ log(hp), poisson, cars), test = "Chisq"
  )[2, c("Deviance", "Pr(>Chi)")],
  ar1 = estimates(summary(ar1)$tTable),
  huber = estimates(coef(summary(rlm(subtracted, cars, acc = 1e-13, maxit = 500)))),
  quantile = estimates(coef(summary(median_fit, se = "nid")))
), "offsets.json")
