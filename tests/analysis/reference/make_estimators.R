# Reads synthetic.csv. Writes replicates.csv (bootstrap weights for its design) and estimators.json: what
# survey, MASS, nnet, lme4 and mitml make of totals, quantiles, Table 1, ordinal and multinomial models,
# offsets, prevalence ratios, margins and the ICC. Run it in this folder:
#   Rscript make_estimators.R
suppressPackageStartupMessages({
  library(survey); library(nnet); library(lme4); library(mitml); library(numDeriv); library(jsonlite)
})
options(survey.lonely.psu = "adjust")
set.seed(2020)
long <- read.csv("synthetic.csv", stringsAsFactors = TRUE)
long$cover <- factor(long$cover)
files <- split(long, long$.imp)[-1]

stratified <- function(x) svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = x)
replicates <- round(weights(as.svrepdesign(stratified(files[[1]]), "subbootstrap", replicates = 16), "analysis"), 1)
colnames(replicates) <- paste0("weight", 1:16)
write.csv(replicates, "replicates.csv", row.names = FALSE, quote = FALSE)
replicated <- function(type, ...) function(x) suppressWarnings(svrepdesign(
  data = x, weights = ~weight, repweights = replicates, type = type, combined.weights = TRUE, mse = TRUE, ...))
designs <- list(
  stratified = stratified,
  lonely = function(x) svydesign(~psu, strata = ~lonely, weights = ~weight, nest = TRUE, data = x),
  weighted = function(x) svydesign(~1, weights = ~weight, data = x),
  clustered = function(x) svydesign(~school, weights = rep(1, nrow(x)), data = x),
  independent = function(x) svydesign(~1, weights = rep(1, nrow(x)), data = x),
  bootstrap = replicated("bootstrap")
)
multipliers <- list(jackknife = replicated("JK1"), brr = replicated("BRR"), fay = replicated("Fay", rho = 0.3),
                    sdr = replicated("successive-difference"), scaled = replicated("other", scale = 0.2, rscales = 1))
domains <- list(all = function(x) x, domain = function(x) subset(x, age < 13 & sex == "m"))

# An estimator gives estimates, their variances and the complete-data df for one file's design.
result <- function(terms, q, se, df) list(terms = terms, q = as.vector(q), u = as.vector(se)^2, df = df)
joined <- function(...) Reduce(function(a, b) result(c(a$terms, b$terms), c(a$q, b$q), sqrt(c(a$u, b$u)), a$df), list(...))
pooled <- function(results) {
  k <- length(results[[1]]$q)
  known <- !apply(rbind(sapply(results, function(r) is.na(r$u))), 1, any)
  table <- testEstimates(qhat = rbind(sapply(results, `[[`, "q")), df.com = min(sapply(results, `[[`, "df")),
                         uhat = lapply(results, function(r) diag(ifelse(known, r$u, 1), k)))$estimates
  list(terms = I(results[[1]]$terms), estimate = I(unname(table[, 1])),
       std_error = I(ifelse(known, table[, 2], NA)), df = I(ifelse(known, table[, 4], NA)))
}
covers <- function(pattern, levels = c(1, 2, 5)) sprintf(pattern, levels)
tight <- glm.control(epsilon = 1e-14, maxit = 100)
glm_of <- function(formula, family, d) suppressWarnings(svyglm(formula, d, family = family, control = tight))
coefficients_of <- function(terms, fit) result(terms, coef(fit), SE(fit), df.residual(fit))

quantiles <- function(name, probs, d) {
  found <- svyquantile(reformulate(name), d, probs)
  result(sprintf("p%s(%s)", 100 * probs, name), coef(found), SE(found), degf(d))
}

# What svypredmeans does, for any model: predict(b, rows) is a matrix with a column for each quantity.
margins <- function(terms, predict, b, V, d, df) {
  w <- weights(d, "sampling")
  means <- svymean(predict(b, model.frame(d)), d)
  J <- jacobian(function(b) colSums(w * predict(b, model.frame(d))) / sum(w), b)
  result(terms, coef(means), sqrt(diag(vcov(means) + J %*% V %*% t(J))), df)
}
with_need <- function(probabilities) function(b, x) {
  at <- lapply(0:1, function(value) probabilities(b, transform(x, need = value)))
  do.call(cbind, lapply(1:3, function(j) cbind(at[[1]][, j], at[[2]][, j], at[[2]][, j] - at[[1]][, j])))
}
need_terms <- paste0(rep(covers("cover[%d]~"), each = 3), c("margin(need[0])", "margin(need[1])", "effect(need[1])"))
cumulative <- function(b, x) {
  below <- plogis(outer(-b[1] * x$score - b[2] * x$need, b[3:4], "+"))
  cbind(below, 1) - cbind(0, below)
}
softmax <- function(b, x) prop.table(exp(cbind(0, cbind(1, x$score, x$need) %*% matrix(b, 3))), 1)
multinom_of <- function(x, w) multinom(cover ~ score + need, cbind(x, w), w, trace = FALSE, Hess = TRUE,
                                       reltol = 1e-15, maxit = 2000)
ordinal_terms <- c("score", "need[1]", "cut(1|2)", "cut(2|5)")
multinomial_terms <- paste0(rep(covers("cover[%d]~", c(2, 5)), each = 3), c("Intercept", "score", "need[1]"))
# optim differentiates the gradient by steps of ndeps, which by default are too coarse for four digits.
precise <- list(reltol = 1e-15, maxit = 2000, ndeps = rep(1e-6, 4))

estimators <- list(
  total = function(d) {
    found <- svytotal(~score + cover, d)
    result(c("total(score)", covers("total(cover[%d])")), coef(found), SE(found), degf(d))
  },
  quantile = function(d) quantiles("score", c(0.1, 0.5, 0.975), d),
  describe = function(d) {
    means <- svymean(~cover + age, d)
    variance <- svyvar(~age, d)
    sd <- sqrt(as.vector(variance))
    joined(result(c(covers("cover[%d]"), "age"), coef(means), SE(means), degf(d)),
           result("sd(age)", sd, sqrt(attr(variance, "var")) / (2 * sd), degf(d)),
           quantiles("age", c(0.25, 0.5, 0.75), d))
  },
  offset = function(d)
    coefficients_of(c("Intercept", "score"), glm_of(visits ~ score + offset(log(age + 1)), quasipoisson(), d)),
  prevalence = function(d) coefficients_of(c("Intercept", "age"), glm_of(need ~ age, quasipoisson(), d)),
  margins = function(d) {
    fit <- glm_of(need ~ age + I(age^2) + cover, quasibinomial(), d)
    adjusted <- suppressWarnings(svyglm(need ~ age + I(age^2), design = d, family = quasibinomial(), control = tight))
    means <- suppressWarnings(svypredmeans(adjusted, ~cover, predictat = factor(c(1, 2, 5))))
    effects <- svycontrast(means, list(c(-1, 1, 0), c(-1, 0, 1)))
    slope <- function(b, x)
      dlogis(model.matrix(~ age + I(age^2) + cover, x) %*% b) * (b[2] + 2 * b[3] * x$age)
    joined(result(covers("margin(cover[%d])"), coef(means), SE(means), df.residual(fit)),
           result(covers("effect(cover[%d])", c(2, 5)), coef(effects), SE(effects), NA),
           margins("effect(age)", slope, coef(fit), vcov(fit), d, NA))
  },
  ordinal = function(d) {
    fit <- suppressWarnings(svyolr(cover ~ score + need, d, control = precise))
    joined(result(ordinal_terms, coef(fit), sqrt(diag(vcov(fit))), fit$df.residual),
           margins(need_terms, with_need(cumulative), coef(fit), vcov(fit), d, NA))
  },
  # survey has no multinomial model: this is multinom with the variance that svyglm gives a glm.
  multinomial = function(d) {
    x <- model.frame(d)
    fit <- multinom_of(x, weights(d, "sampling"))
    b <- c(t(coef(fit)))
    if (inherits(d, "svyrep.design")) {
      V <- vcov(withReplicates(d, function(w, x) c(t(coef(multinom_of(x, w))))))
    } else {
      residuals <- class.ind(x$cover) - fitted(fit)
      X <- cbind(1, x$score, x$need)
      V <- vcov(svytotal(cbind(residuals[, 2] * X, residuals[, 3] * X) %*% solve(fit$Hessian), d))
    }
    joined(result(multinomial_terms, b, sqrt(diag(V)), degf(d) - 2), margins(need_terms, with_need(softmax), b, V, d, NA))
  }
)

under <- function(design, chosen, within) lapply(within, function(domain) {
  made <- lapply(files, function(x) domain(design(x)))
  lapply(chosen, function(estimator) pooled(lapply(made, estimator)))
})
over_files <- function(estimator) pooled(lapply(files, estimator))
crossed <- function(x) {
  found <- svyby(~score, ~need + sex, stratified(x), svytotal)
  result(paste(found$sex, "&", found$need), coef(found), SE(found), 1)
}

write_json(list(
  versions = sapply(c("survey", "MASS", "nnet", "lme4", "mitml"), function(p) format(packageVersion(p)), simplify = FALSE),
  designs = lapply(designs, under, estimators, domains),
  multipliers = lapply(multipliers, function(design) under(design, estimators["total"], domains["all"])$all$total),
  no_design = list(
    ordinal = over_files(function(x) {
      fit <- MASS::polr(cover ~ score + need, x, Hess = TRUE, control = precise)
      result(ordinal_terms, c(coef(fit), fit$zeta), sqrt(diag(vcov(fit))), fit$df.residual)
    }),
    multinomial = over_files(function(x) {
      fit <- multinom_of(x, rep(1, nrow(x)))
      result(multinomial_terms, t(coef(fit)), sqrt(diag(vcov(fit))), nrow(x) - fit$edf)
    }),
    offset = over_files(function(x)
      coefficients_of(c("Intercept", "score"), glm(visits ~ score + offset(log(age + 1)), poisson(), x, control = tight)))
  ),
  crossed = over_files(crossed)[c("terms", "estimate", "std_error")],
  icc = testEstimates(lapply(files, function(x) lmer(score ~ age + (1 | school), x)),
                      extra.pars = TRUE)$extra.pars["ICC|school", 1]
), "estimators.json", digits = I(10), auto_unbox = TRUE, na = "null")
