# Writes satterthwaite.json. Run it in this folder.
library(clubSandwich)

chicks <- transform(as.data.frame(ChickWeight), Diet = factor(Diet), id = as.integer(Chick))
chicks$w <- 1 + chicks$Time %% 3
chicks$visit <- chicks$id * 2 + (chicks$Time > 10)

reference <- function(fit, cluster) {
  V <- vcovCR(fit, cluster = cluster, type = "CR2")
  tests <- coef_test(fit, V)
  intervals <- conf_int(fit, V)
  joint <- Wald_test(fit, constrain_zero(3:5), V, test = "HTZ")
  list(
    df = tests$df_Satt, pvalue = tests$p_Satt, lower = intervals$CI_L,
    joint = c(joint$Fstat, joint$df_denom, joint$p_val)
  )
}

plain <- lm(weight ~ Time + Diet, chicks)
weighted <- lm(weight ~ Time + Diet, chicks, weights = w)
jsonlite::write_json(list(
  data = chicks[c("weight", "Time", "Diet", "id", "w", "visit")],
  id = reference(plain, chicks$id), id_w = reference(weighted, chicks$id),
  visit = reference(plain, chicks$visit), visit_w = reference(weighted, chicks$visit)
), "satterthwaite.json", digits = NA, dataframe = "columns")
