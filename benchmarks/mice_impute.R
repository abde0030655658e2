# Replace each CSV file in a folder by its imputations, stacked. For validity.py.
# Arguments: the folder, default|cart, m, the seed, then name=type for each column that is not continuous.
suppressPackageStartupMessages(library(mice))
arguments <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(arguments[4]))
for (path in list.files(arguments[1], full.names = TRUE)) {
  table <- read.csv(path)
  for (pair in strsplit(tail(arguments, -4), "=")) {
    if (pair[2] %in% c("binary", "nominal")) table[[pair[1]]] <- factor(table[[pair[1]]])
    if (pair[2] == "ordinal") table[[pair[1]]] <- ordered(table[[pair[1]]])
  }
  incomplete <- names(Filter(anyNA, table))
  # With one incomplete column every sweep is the same draw.
  imputed <- mice(table, as.integer(arguments[3]), method = if (arguments[2] != "default") arguments[2],
                  maxit = if (length(incomplete) > 1) 5 else 1, printFlag = FALSE)
  write.csv(complete(imputed, "long")[c(".imp", incomplete)], path, row.names = FALSE)
}
