source("write.R")
library(survival)

# The Stanford heart transplant data: start-stop rows, with ties.
d <- transform(heart, w = 0.5 + id %% 4 / 2, era = year > 3.5, o = (id %% 5) / 10,
               transplant = as.numeric(as.character(transplant)), band = factor(id %% 3))
cases <- list()
for (ties in c("efron", "breslow")) for (code in 0:15) {
  has <- as.logical(intToBits(code))[1:4]
  names(has) <- c("entry", "strata", "weights", "cluster")
  f <- paste(if (has["entry"]) "Surv(start, stop, event)" else "Surv(stop, event)",
             "~ age + transplant + band", if (has["strata"]) "+ strata(era)", if (has["cluster"]) "+ cluster(id)")
  d$case <- if (has["weights"]) d$w else 1
  d$row <- seq_len(nrow(d))
  fit <- coxph(as.formula(f), d, weights = case, ties = ties, id = row, eps = 1e-11)
  zph <- cox.zph(fit)$table
  some <- c(1, 4, 30, 172)
  new <- data.frame(age = 5, transplant = 1, band = factor(1, 0:2), era = TRUE)
  base <- basehaz(fit, centered = FALSE)
  cases[[paste(ties, code)]] <- list(
    coef = coef(fit), se = sqrt(diag(vcov(fit))), loglik = fit$loglik, bic = BIC(fit), score = fit$score,
    wald = fit$wald.test, concordance = fit$concordance[["concordance"]], zph = zph[, "chisq"],
    martingale = resid(fit)[some], deviance = resid(fit, "deviance")[some],
    score_residuals = resid(fit, "score")[some, ], dfbeta = resid(fit, "dfbeta")[some, ],
    schoenfeld = resid(fit, "schoenfeld")[c(1, 3, 40, 75), ],
    baseline = base[c(1, 20, nrow(base)), c("time", "hazard")],
    survival = summary(survfit(fit, new, se.fit = FALSE), times = c(0.5, 16, 300))$surv)
}

fit <- coxph(Surv(stop, event) ~ age + offset(o), d, eps = 1e-11)
cases$offset <- list(coef = coef(fit), loglik = fit$loglik)
lung_fit <- coxph(Surv(time, status) ~ age + sex + ph.ecog, lung, eps = 1e-11)
cases$lung <- lapply(c(km = "km", rank = "rank", identity = "identity", log = "log"),
                     function(g) cox.zph(lung_fit, g)$table[, "chisq"])
cases$lung$scaled <- resid(lung_fit, "scaledsch")[c(1, 50), ]
cases$lung$link <- predict(lung_fit, lung[1:3, ], se.fit = TRUE)
curve <- function(f) list(time = f$time, n_risk = f$n.risk, survival = f$surv, lower = f$lower, upper = f$upper,
                          median = quantile(f, 0.5, conf.int = FALSE))
cases$km <- curve(survfit(Surv(time, status) ~ sex, lung))
cases$km_entry <- curve(survfit(Surv(start, stop, event) ~ 1, d, conf.type = "log-log"))

treated <- subset(Puromycin, state == "treated")
fit <- nls(rate ~ v * conc / (k + conc), treated, list(v = 200, k = 0.1), weights = 1 / sqrt(conc),
           control = nls.control(tol = 1e-8, nDcentral = TRUE))
larger <- nls(rate ~ a + v * conc / (k + conc), treated, list(v = 200, k = 0.1, a = 1),
              weights = 1 / sqrt(conc), control = nls.control(tol = 1e-7))
# confint() interpolates the profile, so the limits are found here as roots.
profile_limits <- function(name) {
  rss <- function(p) with(treated, sum((rate - p[["v"]] * conc / (p[["k"]] + conc))^2 / sqrt(conc)))
  other <- setdiff(c("v", "k"), name)
  excess <- function(value) {
    best <- optimize(function(u) rss(setNames(c(value, u), c(name, other))), coef(fit)[[other]] * c(0.2, 3), tol = 1e-11)
    (best$objective - deviance(fit)) / sigma(fit)^2 - qt(0.975, df.residual(fit))^2
  }
  sapply(c(0.3, 2.5), function(far) uniroot(excess, sort(coef(fit)[[name]] * c(1, far)), tol = 1e-12)$root)
}
cases$nls <- list(coef = coef(fit), se = sqrt(diag(vcov(fit))), sigma = sigma(fit), aic = AIC(fit),
                  profile = t(sapply(c("v", "k"), profile_limits)),
                  f = anova(fit, larger)[2, 5], hc0 = sqrt(diag(sandwich::sandwich(fit))))
write_reference(cases, "survival.json")
