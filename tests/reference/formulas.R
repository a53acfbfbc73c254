# Seeded random formulas, with the terms and the column space that R gives them.
source("write.R")
set.seed(1)
n <- 120
data <- data.frame(
  y = round(rnorm(n), 2), x = round(runif(n, 1, 3), 2), z = round(rnorm(n), 2),
  a = sample(c("p", "q", "r"), n, TRUE), b = sample(c("u", "v"), n, TRUE), stringsAsFactors = TRUE
)

operand <- function(depth) {
  if (depth == 0 || runif(1) < 0.6) {
    return(sample(c("x", "z", "a", "b", "log(x)", "."), 1, prob = c(3, 3, 3, 3, 2, 1)))
  }
  paste0("(", side(depth - 1), ")", sample(c("", "^2", "^3"), 1, prob = c(6, 2, 1)))
}
product <- function(depth) {
  if (runif(1) < 0.12) return(sample(c("0", "1"), 1))
  text <- operand(depth)
  for (k in seq_len(sample(0:2, 1, prob = c(4, 4, 1)))) {
    text <- paste(text, sample(c(":", "*", "/", "%in%"), 1), operand(depth))
  }
  text
}
side <- function(depth) {
  text <- paste0(if (runif(1) < 0.05) "-", product(depth))
  for (k in seq_len(sample(0:2, 1, prob = c(1, 4, 2)))) {
    text <- paste(text, sample(c("+", "-"), 1, prob = c(3, 1)), product(depth))
  }
  text
}

cases <- list(data = lapply(data, as.vector))
while (length(cases) <= 250) {
  text <- paste("y ~", side(sample(0:2, 1, prob = c(2, 3, 1))))
  if (nchar(text) > 70) next
  model <- terms(as.formula(text), data = data)
  # With an indicator for every level, R's matrix spans the whole of each term. Its default
  # contrasts lose a column in formulas such as x:z + x:a.
  factors <- intersect(c("a", "b"), names(model.frame(model, data)))
  indicators <- if (length(factors)) lapply(data[factors], contrasts, contrasts = FALSE)
  fit <- lm.fit(model.matrix(model, data, contrasts.arg = indicators), data$y)
  if (fit$rank == 0) next
  cases[[text]] <- list(
    terms = paste(attr(model, "term.labels"), collapse = " "),
    intercept = attr(model, "intercept"), rss = sum(fit$residuals^2)
  )
}
# These splines have knots that are out of order, tied, or on a boundary.
library(splines)
tied <- transform(data, x = pmax(x, 2.2), z = ifelse(abs(z) < 0.6, 0, z))
cases$splines <- lapply(
  list(~ ns(x, df = 4), ~ ns(z, df = 6), ~ bs(z, knots = c(1, -1)), ~ bs(z, knots = c(9, 0))),
  function(side) deviance(lm(update(side, y ~ .), tied))
)
write_reference(cases, "formulas.json")
