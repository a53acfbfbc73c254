source("write.R")

# The formulas are written to the output, so the tests give hatrix the very text that R read.
case <- function(text, data, start, ...) {
  control <- nls.control(tol = 1e-8, maxiter = 500, nDcentral = TRUE, warnOnly = TRUE)
  fit <- nls(as.formula(text), data, start, control = control, ...)
  stopifnot(fit$convInfo$finTol < 1e-7)  # Rounding can stop R just short of its tolerance.
  list(
    formula = text, start = start, coef = coef(fit), se = sqrt(diag(vcov(fit))),
    sigma = sigma(fit), nobs = nobs(fit), predicted = predict(fit, data[1:4, ])
  )
}
reference <- 60
cases <- list(
  indicator = case(
    'rate ~ (v + d * (state == "treated")) * conc / (k + conc)', Puromycin, list(v = 160, d = 40, k = 0.05)
  ),
  missing = case("log(Ozone) ~ a * Solar.R^b - lambda * Wind", airquality, list(a = 2, b = 0.1, lambda = 0.1)),
  constant = case("Ozone^(1/3) ~ a * exp(-b * (Temp - reference))", airquality, list(a = 2, b = 0)),
  pieces = case(
    "Ozone ~ a + b * pmax(Temp - knot, 0)^2 + c * (Wind > 5 & Wind < 9 | !Month != 5)",
    airquality, list(a = 20, b = 0.1, knot = 65.5, c = 0)
  ),
  logistic = case("Ozone ~ a + top * plogis(Temp, mid, scale = s)", airquality, list(a = 20, top = 70, mid = 83, s = 3))
)

x <- c(0.15, 0.4, 0.85)
texts <- c(
  "-x^2", "2^-x * 3", "x^2^x", "-2^2 + x", "1 / 2 * x**-.5", "1e-1 * x - -x", "(x > .2) + (x > .5)",
  "-(x <= 0.4)", "log(x, 3) + log(x, base = 2)", "atan2(x, -2)", "round(7 * x, 1)", "pmin(x, 0.5, 1 - x)",
  "ifelse(x < 0.3, x, pi)", "dnorm(x, 1, sd = 2)", "pnorm(x, 1, sd = 3)", "qnorm(x, 1, 2)",
  "qlogis(x, 1, 2)", "abs(x - 0.5)", "acosh(1 + x)", "I(x) * TRUE",
  sprintf("%s(x)", c(
    "exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "atanh", "gamma", "lgamma", "plogis", "sign", "ceiling"
  )),
  "floor(7 * x)", "trunc(-7 * x)"
)
cases$values <- c(list(x = x), sapply(texts, function(text) eval(str2lang(text)), simplify = FALSE))
write_reference(cases, "nonlinear_formulas.json")
