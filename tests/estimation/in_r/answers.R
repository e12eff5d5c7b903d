# Writes answers.json: R's predictions from survreg, coxph and survfit, on the sheets that fits.R simulated.
# Run it in this folder: Rscript answers.R. It needs survival and jsonlite.

options(warn = 1)
suppressPackageStartupMessages({
  library(survival)
  library(jsonlite)
})
lives <- read.csv("lives.csv")
collars <- read.csv("collars.csv")
at <- data.frame(sex = c("f", "m", "m"), x = c(0, -1, 1.5))
read <- list(exit = "exit", event = "died")
late <- c(read, entry = "entry")

case <- function(sheet, read, fit, ask, estimate, se, lower = NULL, upper = NULL) {
  numbers <- Filter(Negate(is.null), list(estimate = estimate, se = se, lower = lower, upper = upper))
  list(sheet = sheet, read = read, fit = fit, ask = ask, numbers = lapply(numbers, function(x) I(as.vector(x))))
}
cases <- list()

# Medians from survreg ---------------------------------------------------------------------------------------------

for (family in c("weibull", "lognormal", "loglogistic")) {
  logs <- predict(survreg(Surv(exit, died) ~ sex * x, lives, dist = family), at, "uquantile", p = 0.5, se.fit = TRUE)
  reach <- qnorm(0.975) * logs$se.fit
  cases[[paste("median of", family)]] <- case(
    "lives", read, list(family = family, accelerated = "sex * x"), list(what = "median", at = at),
    exp(logs$fit), exp(logs$fit) * logs$se.fit, exp(logs$fit - reach), exp(logs$fit + reach)
  )
}
robust <- survreg(Surv(exit, died) ~ sex + x, lives, cluster = brood)
medians <- predict(robust, at, "quantile", p = 0.5, se.fit = TRUE)
cases[["median under clusters"]] <- case(
  "lives", read, list(family = "weibull", formula = "sex + x", cluster = "brood"), list(what = "median", at = at),
  medians$fit, medians$se.fit
)

# Survival from coxph, with Breslow's baseline. The times are recorded ones, between which ours is spread -------------

by_coxph <- function(sheet, read, model, options, at, times, start = 0) {
  arguments <- list(model, at, ctype = 1, stype = 2, conf.type = "log-log")
  if (start) arguments$start.time <- start + 0.5
  curves <- do.call(survfit, arguments)
  rows <- lapply(seq_len(nrow(at)), function(i) summary(curves[i], times = times))
  of <- function(name) unlist(lapply(rows, `[[`, name))
  ask <- list(what = "survival", times = times, at = at, start = start)
  case(sheet, read, c(family = "cox", options), ask, of("surv"), of("std.err"), of("lower"), of("upper"))
}
recorded <- sort(lives$exit[lives$died == 1])[c(10, 100, 200)]
plain <- coxph(Surv(exit, died) ~ sex + x, lives)
tied <- coxph(Surv(entry, exit, died) ~ sex + x, collars)
stratified <- coxph(Surv(entry, exit, died) ~ sex + x + strata(habitat), collars)
cases[["cox"]] <- by_coxph("lives", read, plain, list(formula = "sex + x"), at, recorded)
cases[["cox with ties and late entry"]] <- by_coxph("collars", late, tied, list(formula = "sex + x"), at, c(5, 12, 25))
cases[["cox from a start"]] <- by_coxph("collars", late, tied, list(formula = "sex + x"), at, c(12, 25), start = 6)
cases[["cox with strata"]] <- by_coxph(
  "collars", late, stratified, list(formula = "sex + x", strata = "habitat"),
  cbind(at, habitat = sort(unique(collars$habitat))[c(1, 2, 1)]), c(5, 12)
)

# The empirical family, from survfit -------------------------------------------------------------------------------

curve <- summary(survfit(Surv(entry, exit, died) ~ 1, collars, conf.type = "log-log"), times = c(5, 12, 25))
ask <- list(what = "survival", times = c(5, 12, 25))
cases[["empirical"]] <- case(
  "collars", late, list(family = "empirical"), ask, curve$surv, curve$std.err, curve$lower, curve$upper
)
curve <- summary(survfit(Surv(exit, died) ~ 1, lives, cluster = brood, robust = TRUE), times = recorded)
cases[["empirical under clusters"]] <- case(
  "lives", read, list(family = "empirical", cluster = "brood"), list(what = "survival", times = recorded),
  curve$surv, curve$std.err
)

writeLines(toJSON(cases, auto_unbox = TRUE, digits = 10, dataframe = "columns", pretty = FALSE), "answers.json")
