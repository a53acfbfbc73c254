# Tests of whole terms.
suppressMessages({ library(car); library(MASS); library(sandwich); library(survival) })
source("write.R")
exact <- glm.control(1e-14, 100)
row_of <- function(table, term, columns) unlist(table[term, columns])

cars <- transform(mtcars, cyl = factor(cyl), gear = factor(gear), big = cyl == 8)
linear <- lm(mpg ~ wt * cyl + gear, cars)
both <- grep("cyl", names(coef(linear)), value = TRUE)
births <- transform(birthwt, race = factor(race), third = race == 3)
logistic <- glm(low ~ lwt + smoke + race, binomial, births, control = exact)
collinear <- glm(low ~ lwt + race + third, binomial, births, control = glm.control(1e-9))

write_reference(list(
  linear = row_of(drop1(linear, test = "F"), "gear", c("F value", "Pr(>F)")),
  HC1 = row_of(linearHypothesis(linear, both, vcov. = vcovHC(linear, "HC1")), 2, c("F", "Pr(>F)")),
  collinear = row_of(drop1(lm(mpg ~ wt + cyl + big, cars), test = "F"), "cyl", c("F value", "Pr(>F)")),
  empty_cell = row_of(drop1(lm(mpg ~ cyl * gear, cars), test = "F"), "cyl:gear", c("F value", "Pr(>F)")),
  wald = row_of(Anova(logistic, test.statistic = "Wald"), "race", c("Chisq", "Pr(>Chisq)")),
  lr = row_of(drop1(logistic, test = "LRT"), "race", c("LRT", "Pr(>Chi)")),
  score = row_of(drop1(logistic, test = "Rao"), "race", c("Rao score", "Pr(>Chi)")),
  collinear_lr = row_of(drop1(collinear, test = "LRT"), "race", c("LRT", "Pr(>Chi)")),
  cox = row_of(
    Anova(coxph(Surv(time, status) ~ karno + celltype, veteran), test.statistic = "Wald"),
    "celltype", c("Chisq", "Pr(>Chisq)")
  )
), "terms.json")
