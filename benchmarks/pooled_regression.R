# The analyses of pooled_regression.py by survey and mice, printed as group, term, estimate and std_error.
# Arguments: a list of completed files (.rds), the formula, and for a paper the margin, the group and the items.
suppressPackageStartupMessages({library(survey); library(mice)})
options(survey.lonely.psu = "adjust")
arguments <- commandArgs(trailingOnly = TRUE)
formula <- as.formula(arguments[2])
margin <- arguments[3]
by <- arguments[4]
items <- tail(arguments, -4)

designs <- lapply(readRDS(arguments[1]), function(file)
  svydesign(~.psu, strata = ~.stratum, weights = ~.weight, data = file, check.strata = FALSE))
rows <- function(term, estimate, std_error, group = "")
  data.frame(group, term, estimate = as.vector(estimate), std_error = as.vector(std_error))

table_one <- function(design, group) {
  means <- svymean(reformulate(items), design)
  numbers <- Filter(function(name) is.numeric(model.frame(design)[[name]]), items)
  spreads <- lapply(numbers, function(name) {
    variance <- svyvar(reformulate(name), design)
    quartiles <- svyquantile(reformulate(name), design, 1:3 / 4)
    sd <- sqrt(as.vector(variance))
    rows(sprintf("%s(%s)", c("sd", "p25", "p50", "p75"), name), c(sd, coef(quartiles)),
         c(sqrt(attr(variance, "var")) / (2 * sd), SE(quartiles)), group)
  })
  do.call(rbind, c(list(rows(names(means), coef(means), SE(means), group)), spreads))
}

paper <- function(design) {
  data <- model.frame(design)
  others <- svyglm(update(formula, paste(". ~ . -", margin)), design = design, family = quasibinomial())
  at <- factor(levels(data[[margin]]), levels(data[[margin]]))
  margins <- svypredmeans(others, reformulate(margin), predictat = at)
  groups <- lapply(levels(data[[by]]), function(level) table_one(design[data[[by]] == level, ], level))
  do.call(rbind, c(list(rows(sprintf("margin(%s%s)", margin, at), coef(margins), SE(margins)), table_one(design, "")), groups))
}

fits <- lapply(designs, function(design) svyglm(formula, design, family = quasibinomial()))
model <- summary(pool(as.mira(fits), dfcom = df.residual(fits[[1]])))
table <- rows(paste0("model:", gsub("[()]", "", model$term)), model$estimate, model$std.error)
if (length(items)) {
  found <- lapply(designs, paper)
  estimates <- sapply(found, `[[`, "estimate")
  variances <- sapply(found, `[[`, "std_error")^2
  pooled <- sapply(seq_len(nrow(estimates)), function(at) unlist(pool.scalar(estimates[at, ], variances[at, ])[c("qbar", "t")]))
  table <- rbind(table, rows(found[[1]]$term, pooled[1, ], sqrt(pooled[2, ]), found[[1]]$group))
}
write.csv(table, row.names = FALSE)
