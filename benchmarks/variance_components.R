# Do real multilevel data give back their slopes and variance components? Needs lme4 and mlmRev.
#
#   Rscript benchmarks/variance_components.R [VBMI [REPLICATES]]
#
# Each replicate hides a quarter of some columns at random, a unit's trait for the whole unit, and imputes five
# times, with no analysis declared but in the last study. `shift` is the mean difference from the complete data's
# estimate, in its standard errors for a slope and as a ratio for a standard deviation.
suppressMessages(library(lme4))
arguments <- commandArgs(TRUE)
vbmi <- if (length(arguments) > 0) arguments[1] else "vbmi"
replicates <- if (length(arguments) > 1) as.integer(arguments[2]) else 5
data(egsingle, Hsb82, package = "mlmRev")

studies <- list(
  egsingle = list(
    data = transform(egsingle, female = 1 * (female == "Female"), black = 1 * (black == "1")),
    spec = "{cluster: [schoolid, childid], time: year,
             variables: {math: continuous, female: binary, black: binary, lowinc: continuous}}",
    hidden = c(math = "", black = "childid", lowinc = "schoolid"),
    formula = math ~ year + black + lowinc + (1 + year | schoolid) + (1 + year | childid)
  ),
  Hsb82 = list(
    data = transform(Hsb82, minrty = 1 * (minrty == "Yes"), sx = 1 * (sx == "Female"), sector = 1 * (sector != "Public")),
    spec = "{cluster: school,
             variables: {mAch: continuous, ses: continuous, minrty: binary, sx: binary, sector: binary}}",
    hidden = c(mAch = "", ses = "", minrty = ""),
    formula = mAch ~ ses * sector + minrty + sx + (1 + minrty | school)
  )
)
studies$"Hsb82, declared" <- modifyList(studies$Hsb82, list(
  spec = sub("{", sprintf("{analyses: [{name: main, formula: '%s'}], ", deparse1(studies$Hsb82$formula)),
             studies$Hsb82$spec, fixed = TRUE)
))

estimates <- function(fit) {
  parts <- subset(as.data.frame(VarCorr(fit)), is.na(var2))
  c(fixef(fit)[-1], setNames(parts$sdcor, paste0("sd(", ifelse(is.na(parts$var1), "", parts$var1), "|", parts$grp, ")")))
}
fit <- function(study, data) suppressMessages(suppressWarnings(lmer(study$formula, data)))

imputed <- function(study, seed) {
  set.seed(seed)
  data <- study$data
  for (name in names(study$hidden)) {
    unit <- if (study$hidden[[name]] == "") seq_len(nrow(data)) else as.integer(factor(data[[study$hidden[[name]]]]))
    data[(runif(max(unit)) < 0.25)[unit], name] <- NA
  }
  dir.create(folder <- tempfile())
  paths <- file.path(folder, c("data.csv", "spec.yaml", "run"))
  write.csv(data, paths[1], row.names = FALSE)
  writeLines(study$spec, paths[2])
  flags <- c("impute", paths[1], "-c", paths[2], "-o", paths[3], "-m 5 -j 1 -q --seed", seed)
  stopifnot(system2(vbmi, flags, env = "LD_LIBRARY_PATH=") == 0) # R's path can hold another Python's library
  files <- Sys.glob(file.path(paths[3], "imputation_*.csv"))
  rowMeans(sapply(files, function(path) estimates(fit(study, read.csv(path)))))
}

for (name in names(studies)) {
  whole <- fit(studies[[name]], studies[[name]]$data)
  complete <- estimates(whole)
  pooled <- rowMeans(sapply(seq_len(replicates), imputed, study = studies[[name]]))
  errors <- sqrt(diag(as.matrix(vcov(whole))))[-1]
  slopes <- seq_along(errors)
  shift <- c((pooled - complete)[slopes] / errors, (pooled / complete)[-slopes])
  cat("\n", name, "\n", sep = "")
  print(round(cbind(complete, pooled, shift), 3))
}
