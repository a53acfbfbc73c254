source("write.R")
library(survival)

d <- heart[rep(seq_len(nrow(heart)), seq(0, nrow(heart) - 1) %% 4), ]
fit <- coxph(Surv(start, stop, event) ~ age + surgery, d, cluster = id, eps = 1e-11)
zph <- sapply(c("km", "rank"), function(x) cox.zph(fit, x)$table[, "chisq"], simplify = FALSE)
write_reference(list(cox = c(zph, list(
  coef = coef(fit), se = sqrt(diag(vcov(fit))), loglik = fit$loglik[2], bic = BIC(fit),
  concordance = fit$concordance[["concordance"]]
))), "survival_counts.json")
