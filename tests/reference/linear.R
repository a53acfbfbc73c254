# Writes linear.json: lm, sandwich, clubSandwich and car on data that ship with R's packages.
suppressMessages({library(sandwich); library(car); library(splines)})
source("write.R")
data(PetersenCL, package = "sandwich")
ChickWeight <- as.data.frame(ChickWeight)

describe <- function(fit, data) {
  s <- summary(fit)
  used <- data[rownames(model.frame(fit)), ]
  new <- used[c(2, 11, 20), ]
  list(
    coef = coef(fit), se = s$coefficients[, 2], statistic = s$coefficients[, 3],
    pvalue = s$coefficients[, 4], vcov = vcov(fit), conf_int = confint(fit, level = 0.9),
    nobs = nobs(fit), df_resid = fit$df.residual, sigma = s$sigma, rss = deviance(fit),
    r2 = s$r.squared, adj_r2 = s$adj.r.squared, f = s$fstatistic,
    loglik = logLik(fit), aic = AIC(fit), bic = BIC(fit),
    condition_number = kappa(qr.R(fit$qr), exact = TRUE),
    fitted = head(fitted(fit)), residuals = head(residuals(fit)),
    pearson = head(residuals(fit, "pearson")),
    confidence = predict(fit, new, interval = "confidence"),
    confidence_se = predict(fit, new, se.fit = TRUE)$se.fit,
    prediction = predict(fit, new, interval = "prediction", level = 0.9, weights = 2),
    HC0 = vcovHC(fit, "HC0"), HC1 = vcovHC(fit, "HC1"),
    HC2 = vcovHC(fit, "HC2"), HC3 = vcovHC(fit, "HC3"),
    HAC = NeweyWest(fit, lag = 4, prewhite = FALSE),
    HAC_automatic = NeweyWest(fit, prewhite = FALSE)
  )
}

clustered <- function(fit, cluster) list(
  CR1 = vcovCL(fit, cluster = cluster, type = "HC1"),
  CR2 = as.matrix(clubSandwich::vcovCR(fit, cluster = cluster, type = "CR2")),
  CR3 = as.matrix(clubSandwich::vcovCR(fit, cluster = cluster, type = "CR3"))
)

hypothesis <- function(...) {
  table <- linearHypothesis(...)
  c(table$F[2], table$`Pr(>F)`[2], table$Df[2], table$Res.Df[2])
}

petersen <- lm(y ~ x, PetersenCL)
cars <- lm(mpg ~ wt + hp + qsec, mtcars)
few <- lm(mpg ~ wt + disp + drat, mtcars)
outside <- data.frame(speed = c(1, 10, 30))

write_reference(list(
  mtcars = describe(lm(mpg ~ wt + hp + factor(cyl) + wt:factor(cyl), mtcars), mtcars),
  no_intercept = describe(lm(mpg ~ 0 + factor(am) + wt, mtcars), mtcars),
  prestige = describe(lm(prestige ~ education + log(income) + type, Prestige), Prestige),
  weighted = describe(lm(prestige ~ education + women, Prestige, weights = income), Prestige),
  polynomial = describe(lm(Ozone ~ poly(Temp, 3) + Solar.R + I(Wind^2), airquality), airquality),
  splines = describe(lm(Ozone ~ bs(Temp, df = 5) + ns(Wind, df = 3), airquality), airquality),
  salaries = describe(
    lm(salary ~ C(factor(rank, sort(levels(rank))), contr.sum) + discipline + scale(yrs.service) +
      sex + discipline:sex, Salaries), Salaries),
  chicks = clustered(lm(weight ~ Time * Diet, ChickWeight), ChickWeight$Chick),
  chicks_weighted = clustered(
    lm(weight ~ Time + Diet, ChickWeight, weights = 1 / (1 + Time)), ChickWeight$Chick),
  years = clustered(lm(y ~ x, PetersenCL[1:1500, ]), PetersenCL$year[1:1500]),
  fixed_effects = as.matrix(clubSandwich::vcovCR(
    lm(mpg ~ wt + hp + factor(gear), mtcars), cluster = mtcars$gear, type = "CR2"))[2:3, 2:3],
  two_way = vcovCL(petersen, cluster = ~ firm + year, type = "HC1"),
  two_way_unrepaired = vcovCL(few, cluster = ~ am + vs, type = "HC1"),
  two_way_repaired = vcovCL(few, cluster = ~ am + vs, type = "HC1", fix = TRUE),
  hypotheses = list(
    joint = hypothesis(cars, c("hp = 0", "qsec = 0")),
    general = hypothesis(cars, c("2 * wt - hp = -8", "(Intercept) + 10 * qsec = 30")),
    robust = hypothesis(cars, c("hp = qsec", "wt = -3"), white.adjust = "hc3"),
    overall = hypothesis(cars, c("wt = 0", "hp = 0", "qsec = 0"), white.adjust = "hc1")
  ),
  anova = anova(lm(mpg ~ wt, mtcars), lm(mpg ~ poly(wt, 2) + hp, mtcars),
    lm(mpg ~ wt + I(wt^2) + hp + factor(cyl), mtcars)),
  extrapolation = suppressWarnings(list(
    bs = predict(lm(dist ~ bs(speed, df = 5), datasets::cars), outside),
    ns = predict(lm(dist ~ ns(speed, df = 4), datasets::cars), outside)
  )),
  aliased = coef(summary(lm(mpg ~ wt + am + I(1 - am) + hp + I(wt + hp), mtcars)))
), "linear.json")
