# Writes toolbox.json: sums of squares, influence, assumption tests, GLS and association.
suppressMessages({library(car); library(lmtest); library(MASS); library(nlme); library(estimatr)})
source("write.R")
test <- function(x) c(x$statistic, x$p.value)
cars2 <- transform(mtcars, copy = 2 * wt, cyl = factor(cyl), gear = factor(gear))
prestige <- na.omit(carData::Prestige)

sums <- function(table) table[, c("Df", "Sum Sq", "F value", "Pr(>F)")]
measures <- function(fit) list(
  leverage = hatvalues(fit), standardized = rstandard(fit), studentized = rstudent(fit),
  cooks_distance = cooks.distance(fit), dffits = dffits(fit), covratio = covratio(fit),
  dfbeta = dfbeta(fit), dfbetas = dfbetas(fit),
  influential = apply(influence.measures(fit)$is.inf, 1, any),
  partial = residuals(fit, "partial"), type1 = sums(anova(fit)),
  type2 = sums(suppressMessages(Anova(fit))),
  outlier = unlist(lapply(outlierTest(fit, cutoff = 2)[1:3], `[`, 1)))

checks <- function(fit) list(
  greater = test(dwtest(fit)), less = test(dwtest(fit, alternative = "less")),
  `two-sided` = test(dwtest(fit, alternative = "two.sided")),
  normal = test(dwtest(fit, exact = FALSE)),
  koenker = test(bptest(fit)), plain = test(bptest(fit, studentize = FALSE)),
  shapiro = test(shapiro.test(residuals(fit))),
  reset = test(resettest(fit)),
  levene = unlist(leveneTest(residuals(fit), factor(fitted(fit) > median(fitted(fit))))[1, 2:3]),
  profile = boxcox(fit, c(-1, 0, 0.01, 0.5, 2), plotit = FALSE, eps = 1e-9)$y,
  power = with(powerTransform(fit), lambda))

strict <- glsControl(tolerance = 1e-12, msTol = 1e-14, maxIter = 500, opt = "optim")
general <- function(fit) list(
  coef = coef(fit), se = sqrt(diag(vcov(fit))), sigma = fit$sigma, loglik = logLik(fit),
  aic = AIC(fit), bic = BIC(fit), normalized = residuals(fit, "normalized"),
  errors = coef(fit$modelStruct[[1]], unconstrained = FALSE))
ml <- function(...) general(gls(..., method = "ML", control = strict))
association <- function(...) { x <- cor.test(...); c(x$estimate, x$p.value) }
effect <- function(x, k) c(coef(x)[k], x$std.error[k], x$df[k], x$p.value[k], x$conf.low[k])

main <- lm(prestige ~ education + income + type + income:type, prestige)
sum_coded <- lm(mpg ~ cyl * wt, cars2, contrasts = list(cyl = contr.sum))
speed <- lm(dist ~ speed, cars)
p <- c(0.01, 0.2, NA, 0.03, 0.03, 0.0004, 0.9)
write_reference(list(
  plain = measures(main),
  weighted = measures(lm(mpg ~ wt + cyl + hp, cars2, weights = qsec)),
  aliased = measures(lm(mpg ~ wt + copy + cyl + hp, cars2)),
  no_intercept = measures(lm(mpg ~ cyl + wt - 1, cars2)),
  type3 = sums(Anova(sum_coded, type = 3)),
  empty_cell = sums(suppressMessages(Anova(lm(mpg ~ cyl * gear, cars2)))),
  vif = list(linear = vif(lm(prestige ~ education + income + type, prestige))[, 1:2],
    logistic = vif(glm(vs ~ wt + mpg + drat, binomial, mtcars, epsilon = 1e-14))),
  ellipse = confidenceEllipse(main, c(2, 3), draw = FALSE, segments = 8),
  cars = checks(speed), mtcars = checks(lm(mpg ~ wt + hp, mtcars)),
  quakes = checks(lm(stations ~ mag + depth, quakes)),
  lack_of_fit = unlist(anova(speed, lm(dist ~ factor(speed), cars))[2, c(5, 6)]),
  levene_by = unlist(leveneTest(residuals(lm(mpg ~ wt, cars2)), cars2$cyl)[1, 2:3]),
  ar1 = ml(Employed ~ GNP + Population, longley, corAR1()),
  ar1_hartnagel = ml(fconvict ~ tfr + partic + degrees, carData::Hartnagel, corAR1()),
  exponential = ml(dist ~ speed, cars, weights = varExp(form = ~speed)),
  power = ml(dist ~ speed, cars, weights = varPower(form = ~speed)),
  of_fitted = ml(mpg ~ wt, mtcars, weights = varExp()),
  power_of_fitted = ml(mpg ~ wt, mtcars, weights = varPower()),
  by_level = ml(mpg ~ wt, cars2, weights = varIdent(form = ~ 1 | cyl)),
  pearson = c(association(mtcars$wt, mtcars$qsec), cor.test(mtcars$wt, mtcars$qsec)$conf.int),
  spearman = association(mtcars$wt, mtcars$qsec, method = "spearman", exact = FALSE),
  kendall = association(mtcars$wt, mtcars$qsec, method = "kendall", exact = FALSE),
  kendall_exact = association(longley$Unemployed, longley$Armed.Forces, method = "kendall"),
  adjusted = lapply(c(bonferroni = "bonferroni", holm = "holm", bh = "BH", by = "BY"), p.adjust, p = p),
  neyman = effect(difference_in_means(mpg ~ am, mtcars), 1),
  lin = effect(lm_lin(mpg ~ am, ~ wt + hp, mtcars), 2)
), "toolbox.json")
