source("write.R")
suppressMessages({library(glmnet); library(leaps); library(pls); library(MASS)})
glmnet.control(fdev = 0, devmax = 1)

x <- as.matrix(Boston[, -14])
n <- nrow(x)
w <- 1 + seq_len(n) %% 3
fold <- seq_len(n) %% 5 + 1
shares <- c(1, 0.5, 0.1, 0.02, 0.003)
net <- function(y, ...) {
  lambda <- glmnet(x, y, ...)$lambda[1] * shares
  tight <- list(x, y, lambda = lambda, thresh = 1e-22, maxit = 1e8, ...)
  fit <- do.call(glmnet, tight)
  cv <- do.call(cv.glmnet, c(tight, list(foldid = fold)))
  list(lambda = lambda, coef = t(as.matrix(coef(fit))), deviance = deviance(fit), error = cv$cvm,
       se = cv$cvsd, minimum = cv$lambda.min, one_se = cv$lambda.1se)
}
y <- Boston$medv
cases <- list(
  plain = net(y),
  weighted = net(y, weights = w),
  factors = net(y, penalty.factor = c(0, 2, 1, 1, 3, 0.5, rep(1, 7))),
  raw = net(y, standardize = FALSE),
  binomial = net(as.numeric(y > 22), family = "binomial", weights = w),
  binomial_net = net(as.numeric(y > 22), family = "binomial", alpha = 0.4),
  poisson = net(round(y), family = "poisson", offset = log(w))
)

subsets <- summary(regsubsets(medv ~ ., Boston, nvmax = 13))
cases$subsets <- list(which = subsets$which[, -1], rss = subsets$rss, cp = subsets$cp,
                      adj_r2 = subsets$adjr2)

steps <- function(fit, ...) {
  chosen <- step(fit, trace = 0, ...)
  list(moves = I(as.character(chosen$anova$Step)), aic = AIC(chosen), deviance = chosen$anova[[5]])
}
births <- transform(birthwt, race = factor(race))
wide <- bwt ~ age + lwt + race + smoke + ht + ui + ftv + age:smoke + race:smoke + lwt:ht
low <- update(wide, low ~ .)
cases$both <- steps(lm(mpg ~ ., mtcars))
cases$backward <- steps(lm(wide, births), direction = "backward", k = log(nrow(births)))
cases$forward <- steps(lm(bwt ~ 1, births), scope = wide, direction = "forward", k = 1)
cases$cp <- steps(lm(wide, births), scale = summary(lm(wide, births))$sigma^2)
cases$logistic <- steps(glm(low, binomial, births))

components <- function(scale) {
  fit <- prcomp(USArrests, scale. = scale)
  list(sdev = fit$sdev, rotation = fit$rotation, scores = fit$x[1:4, ])
}
cases$pca <- components(TRUE)
cases$pca_raw <- components(FALSE)
fit <- pcr(medv ~ ., data = Boston, scale = TRUE, validation = "CV", segments = split(seq_len(n), fold))
cases$pcr <- list(fitted = fitted(fit)[1:5, 1, 4], error = fit$validation$PRESS[1, ] / n)
write_reference(cases, "shrinkage.json")
