# Writes glm.json: glm, MASS, brglm2, statmod, sandwich and car, all iterated to full convergence.
suppressMessages({library(sandwich); library(MASS); library(brglm2); library(statmod)})
source("write.R")
tight <- glm.control(epsilon = 1e-15, maxit = 500)
esoph <- transform(esoph, age = as.integer(agegp), alcohol = as.integer(alcgp), n = ncases + ncontrols)

# glm reports the weights of its last step but one, so it is restarted from its own answer.
settle <- function(formula, family, data, ...) {
  fit <- do.call(glm, list(formula, family, data, control = tight, ...))
  arguments <- modifyList(list(...), list(start = coef(fit)))
  for (round in 1:30) {
    fit <- do.call(glm, c(list(formula, family, data, control = tight), arguments))
    arguments$start <- coef(fit)
  }
  fit
}

describe <- function(fit) {
  s <- summary(fit)
  on_link <- predict(fit, se.fit = TRUE)
  first <- function(x) head(x, 4)
  list(
    coef = coef(fit), se = s$coefficients[, 2], pvalue = s$coefficients[, 4],
    deviance = deviance(fit), null_deviance = fit$null.deviance, dispersion = s$dispersion,
    df_resid = fit$df.residual, loglik = logLik(fit), aic = AIC(fit), bic = BIC(fit),
    fitted = first(fitted(fit)), link = first(on_link$fit), link_se = first(on_link$se.fit),
    response_se = first(predict(fit, type = "response", se.fit = TRUE)$se.fit),
    residuals = list(
      deviance = first(resid(fit)), pearson = first(resid(fit, "pearson")),
      working = first(resid(fit, "working")), response = first(resid(fit, "response")),
      standardized_deviance = first(rstandard(fit)),
      standardized_pearson = first(rstandard(fit, type = "pearson"))),
    influence = list(
      leverage = first(hatvalues(fit)), cooks_distance = first(cooks.distance(fit)),
      studentized = first(rstudent(fit)), dffits = first(dffits(fit)),
      covratio = first(covratio(fit)), dfbeta = first(dfbeta(fit)), dfbetas = first(dfbetas(fit))),
    HC0 = sqrt(diag(vcovHC(fit, "HC0"))), HC3 = sqrt(diag(vcovHC(fit, "HC3"))),
    CR1 = sqrt(diag(vcovCL(fit, cluster = seq_len(nobs(fit)) %% 7, type = "HC1"))),
    HAC = sqrt(diag(NeweyWest(fit, lag = 2, prewhite = FALSE)))
  )
}

cases <- list()
add <- function(name, fit) cases[[name]] <<- describe(fit)
powers <- c(identity = "identity", log = "log", inverse = "inverse", sqrt = "sqrt", inverse_squared = "1/mu^2")
for (name in names(powers)) {
  link <- make.link(powers[[name]])
  rough <- coef(lm(link$linkfun(mpg) ~ wt + hp, mtcars))
  flat <- c(link$linkfun(mean(warpbreaks$breaks)), 0, 0, 0)
  for (family in c("gaussian", "Gamma", "inverse.gaussian")) {
    add(paste(tolower(sub(".", "_", family, fixed = TRUE)), name), settle(
      mpg ~ wt + hp, get(family)(link), mtcars, weights = mtcars$gear, start = rough))
  }
  for (family in c("poisson", "quasipoisson")) {
    add(paste(family, name), settle(
      breaks ~ wool + as.character(tension), get(family)(link), warpbreaks, start = flat))
  }
}
for (link in c("logit", "probit", "cloglog", "log", "identity")) {
  add(paste("binomial", link), settle(
    low ~ smoke + ht + ui, binomial(make.link(link)), birthwt, start = c(make.link(link)$linkfun(0.3), 0, 0, 0)))
}
for (link in c("logit", "probit", "cloglog")) {
  add(paste("trials", link), settle(cbind(ncases, ncontrols) ~ age + alcohol, binomial(link), esoph))
  add(paste("quasibinomial", link), settle(cbind(ncases, ncontrols) ~ age + alcohol, quasibinomial(link), esoph))
}
add("offset", settle(Claims ~ factor(District) + offset(log(Holders)), poisson, Insurance))
add("no intercept", settle(Claims ~ 0 + factor(District) + offset(log(Holders)), poisson, Insurance))
add("tweedie 1.5", settle(Days ~ Eth + Sex + Age, tweedie(1.5, 0), quine))
add("tweedie 2.5", settle(mpg ~ wt + hp, tweedie(2.5, 0), mtcars))

for (link in c("log", "sqrt", "identity")) {
  fit <- do.call(glm.nb, list(Days ~ Eth + Sex + Age, quine, link = link,
    mustart = fitted(glm(Days ~ Eth + Sex + Age, poisson, quine)), control = glm.control(1e-15, 500)))
  cases[[paste("negative_binomial", link)]] <- list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), theta = fit$theta, deviance = deviance(fit),
    null_deviance = fit$null.deviance, loglik = logLik(fit), aic = AIC(fit), bic = BIC(fit),
    theta_se = attr(theta.ml(fit$y, fitted(fit), limit = 100, eps = 1e-12), "SE"))
}
nested <- lapply(c(Days ~ Eth, Days ~ Eth + Sex + Age), glm.nb, quine, control = glm.control(1e-13, 500))
cases$negative_binomial_lr <- unlist(anova(nested[[1]], nested[[2]])[2, 6:8])

reduced <- function(formula, family, data) {
  fit <- glm(formula, family, data, method = "brglmFit", type = "AS_mean", epsilon = 1e-12, maxit = 2000)
  list(coef = coef(fit), se = sqrt(diag(vcov(fit))), deviance = deviance(fit))
}
for (link in c("logit", "probit", "cloglog")) {
  cases[[paste("firth", link)]] <- reduced(vs ~ qsec + wt, binomial(link), mtcars)
}
cases$`firth trials` <- reduced(cbind(ncases, ncontrols) ~ age + alcohol, binomial, esoph)
cases$`firth poisson` <- reduced(carb ~ wt + hp, poisson, mtcars)

births <- settle(low ~ age + factor(race) + smoke + age:smoke, binomial, birthwt)
fuel <- settle(mpg ~ wt + factor(cyl) + hp, Gamma("log"), mtcars)
simple <- settle(low ~ age + smoke, binomial, birthwt)
cases$tests <- list(
  sequential = anova(births, test = "LRT")[-1, c(1, 2, 5)],
  sequential_f = anova(fuel, test = "F")[-1, c(1, 2, 5, 6)],
  type_2 = car::Anova(births, type = 2), type_3 = car::Anova(births, type = 3),
  lr = unlist(anova(simple, births, test = "LRT")[2, 3:5]),
  score = unlist(anova(simple, births, test = "Rao")[2, c(3, 5, 6)]),
  wald = unlist(car::linearHypothesis(births, c("age = smoke", "age:smoke = 0.1"))[2, 2:4]),
  f = unlist(anova(settle(mpg ~ wt, Gamma("log"), mtcars), fuel, test = "F")[2, c(3, 5, 6)])
)
# confint interpolates a profile, so it gets a fine one.
fine <- function(fit) confint(profile(fit, alpha = 0.01, del = 0.02, maxsteps = 200), level = 0.9)
cases$profiles <- list(births = fine(births), fuel = fine(fuel))

write_reference(cases, "glm.json")
