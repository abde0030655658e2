# Print the seconds that mice takes for one sweep of one imputation, without its set-up. For speed.py.
# Arguments: a CSV file whose first column is the cluster, default|pmm|cart|2l.pan, then the others' types.
suppressPackageStartupMessages(library(mice))
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
method <- arguments[2]
types <- c("cluster", tail(arguments, -2))
if (method != "2l.pan") {
  for (k in which(types %in% c("binary", "nominal"))) table[[k]] <- factor(table[[k]])
  for (k in which(types == "ordinal")) table[[k]] <- ordered(table[[k]])
}
roles <- make.predictorMatrix(table)
roles[-1, 1] <- if (method == "2l.pan") -2 else 0
methods <- make.method(table)
if (method != "default") methods[methods != ""] <- method
start <- mice(table, m = 1, maxit = 0, method = methods, predictorMatrix = roles, seed = 1)
cat(system.time(mice.mids(start, maxit = 1, printFlag = FALSE))[["elapsed"]], "\n")
