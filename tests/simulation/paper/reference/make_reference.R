# Makes a synthetic data set, and stores what pan and glmnet find in it. Run from this folder:
#   Rscript make_reference.R
set.seed(1)
clusters <- 30; size <- 12; p <- 12; n <- clusters * size
cluster <- rep(seq_len(clusters), each = size)
x <- round(matrix(rnorm(n * p), n) %*% diag(seq(0.5, 3, length.out = p)) + 1, 3)
z <- cbind(1, round(rnorm(n), 3))
b <- matrix(rnorm(clusters * 2), clusters) %*% chol(matrix(c(0.6, 0.3, 0.3, 1), 2))
y <- round(2 + drop(x %*% c(1, -0.5, 0.3, 0.1, rep(0, p - 4))) + rowSums(z * b[cluster, ]) + rnorm(n), 3)
y[runif(n) < plogis(x[, 1] - 2.1) | cluster == clusters] <- NA
fold <- sample(rep_len(1:10, n))
colnames(x) <- paste0("x", seq_len(p))
write.csv(data.frame(cluster, fold, y, z = z[, 2], x), "synthetic.csv", row.names = FALSE)

# The priors of vbmi's sampler.
scale <- 0.1 * summary(lm(y ~ x))$sigma^2
prior <- list(a = 1, Binv = scale, c = 2, Dinv = diag(scale, 2))
run <- function(...) pan::pan(y, cluster, cbind(z, x), c(1, 2 + seq_len(p)), 1:2, prior, ...)
chain <- run(seed = 1, iter = 41000)
settled <- -(1:1000)
last <- chain$last
imputed <- sapply(1:2000, function(i) {
  step <- run(seed = i + 1, iter = 10, start = last)
  last <<- step$last
  step$y[is.na(y)]
})

seen <- !is.na(y)
lasso <- glmnet::cv.glmnet(x[seen, ], y[seen], foldid = fold[seen], thresh = 1e-14)

jsonlite::write_json(list(
  versions = list(pan = format(packageVersion("pan")), glmnet = format(packageVersion("glmnet"))),
  pan = list(
    beta = rowMeans(chain$beta[, 1, settled]),
    beta_sd = apply(chain$beta[, 1, settled], 1, sd),
    sigma = mean(chain$sigma[1, 1, settled]),
    psi = apply(chain$psi[, , settled], 1:2, mean),
    imputed_mean = rowMeans(imputed),
    imputed_sd = apply(imputed, 1, sd)
  ),
  glmnet = list(beta = as.numeric(coef(lasso, s = "lambda.min"))[-1])
), "reference.json", auto_unbox = TRUE, digits = 7, pretty = TRUE)
