# Binomial responses given as cbind(successes, failures).
source("write.R")
exact <- glm.control(1e-13, 100)

girls <- transform(MASS::menarche, w = 1 + seq_along(Age) %% 2)
girls[5, c("Menarche", "Total")] <- 0
girls$Total[9] <- NA
girls$Menarche[12] <- NA
describe <- function(fit) list(
  coef = coef(fit), se = sqrt(diag(vcov(fit))), deviance = deviance(fit),
  null_deviance = fit$null.deviance, df_resid = df.residual(fit), nobs = nobs(fit), aic = AIC(fit)
)
model <- cbind(Menarche, Total - Menarche) ~ Age
doses <- data.frame(x = 1:4, s = c(1, 4, 6, 9))

write_reference(list(
  binomial = describe(glm(model, binomial, girls, control = exact)),
  weighted = describe(glm(model, binomial, girls, weights = w, control = exact)),
  quasibinomial = describe(glm(model, quasibinomial, girls[-5, ], control = exact)),
  fractions = describe(glm(cbind(s + 0.5, 10.25 - s) ~ x, quasibinomial, doses, control = exact)),
  ten_trials = describe(glm(cbind(s, 10 - s) ~ x, binomial, doses, control = exact))
), "binomial_counts.json")
