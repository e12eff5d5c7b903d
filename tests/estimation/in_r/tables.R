# Writes tables.json: R's restricted means, quantiles, ratios and AICs, on the sheets that fits.R simulated.
# Run it in this folder: Rscript tables.R. It needs survival and jsonlite.

options(warn = 1)
suppressPackageStartupMessages({
  library(survival)
  library(jsonlite)
})
sheets <- sapply(c("lives", "collars", "plants"), function(name) read.csv(paste0(name, ".csv")), simplify = FALSE)

# Restricted means and quantiles -----------------------------------------------------------------------------------

SHARES <- c(0, 0.1, 0.25, 0.5, 0.75, 0.9, 1)

# `rows` are the sheet's first so many. Few make wide bands, and limits that are never reached.
by_survfit <- function(sheet, times, rows = nrow(sheets[[sheet]]), by = NULL, late = FALSE, weighted = FALSE,
                       start = NULL) {
  frame <- head(sheets[[sheet]], rows)
  frame$stay <- with(frame, if (late) Surv(entry, exit, died) else Surv(exit, died))
  groups <- if (is.null(by)) list(frame) else split(frame, frame[[by]])
  curves <- lapply(groups, function(group) {
    # R counts an event at start.time itself, and the workbench starts with those who are still there.
    if (!is.null(start)) group <- group[group$exit > start, ]
    arguments <- list(stay ~ 1, group, conf.type = "log-log", robust = FALSE)
    arguments$weights <- if (weighted) group$count
    arguments$start.time <- start
    do.call(survfit, arguments)
  })
  gathered <- function(f) unname(unlist(lapply(curves, f)))
  of_means <- function(name) gathered(function(one) sapply(times, function(t) summary(one, rmean = t)$table[[name]]))
  of_quantiles <- function(name) gathered(function(one) quantile(one, SHARES)[[name]])
  list(
    sheet = sheet, rows = rows, curve = c(list(start = if (is.null(start)) 0 else start), by = by),
    read = c(list(exit = "exit", event = "died"), entry = if (late) "entry", weight = if (weighted) "count"),
    times = times, means = list(estimate = of_means("rmean"), se = of_means("se(rmean)")), shares = SHARES,
    quantiles = list(estimate = of_quantiles("quantile"), lower = of_quantiles("lower"), upper = of_quantiles("upper"))
  )
}

lengths <- list(
  "plain" = by_survfit("lives", c(5, 12.5, 40)),
  "few" = by_survfit("lives", c(5, 12.5, 40), rows = 24, by = "habitat"),
  "weights" = by_survfit("lives", c(5, 12.5), by = "sex", weighted = TRUE),
  "a start" = by_survfit("lives", c(8, 12.5), start = 4),
  "ties" = by_survfit("collars", c(10, 30.5, 60), by = "region"),
  "ties and late entry" = by_survfit("collars", c(10, 30.5), by = "habitat", late = TRUE),
  "few with late entry" = by_survfit("collars", c(10, 30.5), rows = 120, by = "sex", late = TRUE),
  "ties, late entry and a start" = by_survfit("collars", c(10, 30.5), by = "sex", late = TRUE, start = 3),
  "everything" = by_survfit("plants", c(6, 15), by = "plot", late = TRUE, weighted = TRUE, start = 2.5)
)

# Ratios and AICs --------------------------------------------------------------------------------------------------

# `sign` takes R's coefficients to log ratios: survreg's are on the log of the time, which is minus that of the speed.
answers_of <- function(model, sheet, read, fit, sign = 1) {
  effects <- setdiff(names(coef(model)), "(Intercept)")
  limits <- exp(sign * confint(model)[effects, , drop = FALSE])
  table <- if (inherits(model, "coxph")) coef(summary(model)) else summary(model)$table
  list(
    sheet = sheet, read = read, fit = fit, log_likelihood = c(logLik(model)), aic = AIC(model),
    parameter = I(gsub("\\b(sex|habitat)(?=[a-z])", "\\1=", effects, perl = TRUE)),
    estimate = I(unname(exp(sign * coef(model)[effects]))), lower = I(unname(apply(limits, 1, min))),
    upper = I(unname(apply(limits, 1, max))), p_value = I(unname(table[effects, ncol(table)]))
  )
}

by_coxph <- function(terms, strata = NULL) {
  model <- coxph(reformulate(c(terms, sprintf("strata(%s)", strata)), quote(Surv(entry, exit, died))), sheets$collars)
  read <- list(entry = "entry", exit = "exit", event = "died")
  answers_of(model, "collars", read, c(list(family = "cox", formula = terms), strata = strata))
}

by_survreg <- function(family, terms) {
  model <- survreg(reformulate(terms, quote(Surv(exit, died))), sheets$lives, dist = family)
  answers_of(model, "lives", list(exit = "exit", event = "died"), list(family = family, accelerated = terms), -1)
}

regressions <- list(
  "coxph small" = by_coxph("x"),
  "coxph large" = by_coxph("sex * x + habitat"),
  "coxph small in strata" = by_coxph("x", "region"),
  "coxph large in strata" = by_coxph("sex * x + habitat", "region"),
  "survreg weibull" = by_survreg("weibull", "habitat + sex * x"),
  "survreg lognormal" = by_survreg("lognormal", "log(mass) + sex"),
  "survreg loglogistic" = by_survreg("loglogistic", "x")
)
null <- coxph(Surv(entry, exit, died) ~ 1, sheets$collars)

lines <- function(items) {
  texts <- sapply(items, toJSON, auto_unbox = TRUE, digits = I(9), na = "null")
  paste0("{\n", paste0("  \"", names(items), "\": ", texts, collapse = ",\n"), "\n}")
}
writeLines(sprintf(
  '{"survival": "%s",\n"null_cox": %.6f,\n"lengths": %s,\n"regressions": %s}',
  packageVersion("survival"), null$loglik, lines(lengths), lines(regressions)
), "tables.json")
