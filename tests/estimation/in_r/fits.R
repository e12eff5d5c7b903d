# Simulates the sheets of this folder, fits them, and writes expected.json for ../test_beside_r.py.
# Run it in this folder: Rscript fits.R. It needs survival, lme4, mgcv and jsonlite.
#
# Each case holds the arguments of read_observations and fit that ask for the same model, and R's answers under the
# workbench's names for the parameters.

options(warn = 1)
suppressPackageStartupMessages({
  library(survival)
  library(lme4)
  library(mgcv)
  library(jsonlite)
})

cases <- list()
smooths <- list()

# R fits what was written, so both sides see the same digits.
saved <- function(frame, name) {
  file <- paste0(name, ".csv")
  write.csv(frame, file, row.names = FALSE, quote = FALSE, na = "")
  read.csv(file, stringsAsFactors = TRUE)
}

# From R's "sexm" and "factor(year)2" to "sex=m" and "year=2".
renamed <- function(names) {
  names <- gsub("factor\\((\\w+)\\)", "\\1=", names)
  gsub("^", "**", gsub("\\b(sex|habitat|regime)(?=[a-z])", "\\1=", names, perl = TRUE), fixed = TRUE)
}

jacobian <- function(f, point) {
  apply(1e-6 * diag(length(point)), 2, function(step) (f(point + step) - f(point - step)) / 2e-6)
}

# `reported` takes R's coordinates to named parameters. Errors follow by the delta method.
record <- function(name, sheet, read, fit, point, covariance, reported = identity, log_likelihood = NULL) {
  estimates <- reported(point)
  slopes <- jacobian(reported, point)
  errors <- sqrt(diag(slopes %*% as.matrix(covariance) %*% t(slopes)))
  case <- list(sheet = sheet, read = read, fit = fit, estimates = as.list(estimates))
  case$errors <- as.list(setNames(errors, names(estimates)))
  case$log_likelihood <- log_likelihood
  cases[[name]] <<- case
}

# What turns the Poisson log-likelihood of pieces of spells into that of their times.
poisson_excess <- function(pieces, weights = 1) sum(weights * pieces$died * log(pieces$span))

with_rate <- function(point) c(rate = exp(point[[1]]), setNames(point[-1], renamed(names(point)[-1])))

# survreg ---------------------------------------------------------------------------------------------------------

set.seed(1)
n <- 400
lives <- data.frame(
  sex = sample(c("f", "m"), n, TRUE), habitat = sample(c("bog", "fen", "tor"), n, TRUE),
  year = sample(1:3, n, TRUE), mass = round(rlnorm(n, 1, 0.4), 2), x = round(rnorm(n), 2),
  brood = sample(80, n, TRUE), count = sample(4, n, TRUE)
)
life <- with(lives, rweibull(n, 1.8, exp(
  2 + 0.3 * (sex == "m") * log(mass) - 0.4 * (habitat == "tor") + 0.2 * x - 0.1 * x^2 + rnorm(80, 0, 0.3)[brood]
)))
lost <- runif(n, 3, 25)
gap <- runif(n, 1, 4)
lives$exit <- round(pmin(life, lost), 3)
lives$died <- as.integer(life < lost)
# Seen at visits instead: some deaths precede the first visit, and every fifth is dated exactly.
is_timed <- !lives$died | seq_len(n) %% 5 == 0
lives$seen <- ifelse(is_timed, lives$exit, round(gap * floor(life / gap), 2))
lives$found <- ifelse(is_timed, lives$exit, round(gap * ceiling(life / gap), 2))
lives <- saved(lives, "lives")

# For intervals, the robust errors of survival 3.5-3 differ from the sandwich of its own likelihood, which this is.
sandwich_at_visits <- function(model, rows, point) {
  log_likelihoods <- function(point) {
    at <- function(f, times) f(times, model$x %*% head(point, -1), exp(tail(point, 1)), model$dist)
    between <- at(psurvreg, ifelse(rows$died, rows$found, 1e9)) - at(psurvreg, rows$seen)
    log(ifelse(rows$died & rows$seen == rows$found, at(dsurvreg, rows$found), between))
  }
  stopifnot(abs(sum(log_likelihoods(point)) - model$loglik[2]) < 1e-6)
  crossprod(rowsum(jacobian(log_likelihoods, point), rows$brood) %*% vcov(model))
}

by_survreg <- function(name, family, terms, visits = FALSE, weighted = FALSE, clustered = FALSE, role = "accelerated") {
  lives$times <- with(lives, Surv(exit, died))
  read <- list(exit = "exit", event = "died")
  if (visits) {
    lives$times <- with(lives, Surv(ifelse(seen > 0, seen, NA), ifelse(died, found, NA), type = "interval2"))
    read <- list(last_seen = "seen", exit = "found", event = "died")
  }
  fit <- setNames(list(family, gsub("factor", "C", gsub("^", "**", terms, fixed = TRUE))), c("family", role))
  read$weight <- if (weighted) "count"
  fit$cluster <- if (clustered) "brood"

  # The robust errors of survival 3.5-3 leave the weights out of the scores, so there the rows are repeated.
  rows <- lives[rep(seq_len(nrow(lives)), if (weighted && clustered) lives$count else 1), ]
  arguments <- list(as.formula(paste("times ~", terms)), rows, dist = family, x = TRUE)
  arguments$weights <- if (weighted && !clustered) rows$count
  arguments$cluster <- if (clustered && !visits) rows$brood
  model <- do.call(survreg, arguments)
  point <- c(coef(model), log(model$scale))
  covariance <- if (clustered && visits) sandwich_at_visits(model, rows, point) else vcov(model)

  # survreg's effects are on the log of the time, which is minus the log of the speed.
  reported <- function(point) {
    sigma <- exp(point[[length(point)]])
    effects <- -point[-c(1, length(point))] / (if (role == "formula") sigma else 1)
    baseline <- c(shape = 1 / sigma, scale = exp(point[[1]]))
    if (family == "lognormal") baseline <- c(mu = point[[1]], sigma = sigma)
    c(baseline, setNames(effects, renamed(names(effects))))
  }
  record(paste("survreg", family, name), "lives", read, fit, point, covariance, reported, model$loglik[2])
}

for (family in c("weibull", "lognormal", "loglogistic")) {
  by_survreg("interactions", family, "sex * log(mass) + sex * habitat")
  by_survreg("transformations", family, "factor(year) + x + I(x^2) + sqrt(mass)")
  by_survreg("intervals", family, "habitat + sex * x", visits = TRUE)
  by_survreg("weights", family, "habitat + sex * x", weighted = TRUE)
  by_survreg("cluster", family, "habitat + sex * x", clustered = TRUE)
  by_survreg("weights and cluster", family, "x", weighted = TRUE, clustered = TRUE)
  by_survreg("intervals, weights and cluster", family, "habitat + x", TRUE, TRUE, TRUE)
}
by_survreg("on the hazard", "weibull", "sex * log(mass) + habitat", role = "formula")
by_survreg("on the hazard, intervals", "weibull", "sex * log(mass) + habitat", visits = TRUE, role = "formula")

# coxph -----------------------------------------------------------------------------------------------------------

set.seed(2)
n <- 750
collars <- data.frame(
  sex = sample(c("f", "m"), n, TRUE), habitat = sample(c("bog", "fen", "tor"), n, TRUE), x = round(rnorm(n), 2),
  region = sample(4, n, TRUE), trio = rep(1:250, each = 3), entry = sample(0:6, n, TRUE)
)
risk <- with(collars, exp(
  0.5 * (sex == "m") * x + 0.3 * x + 0.5 * (sex == "f") * (habitat == "tor") + rnorm(250, 0, 0.5)[trio]
))
shape <- c(0.8, 1, 1.5, 2)[collars$region]
life <- ceiling(15 * ((collars$entry / 15)^shape + rexp(n) / risk)^(1 / shape))
lost <- collars$entry + sample(5:40, n, TRUE)
collars$exit <- pmin(life, lost)
collars$died <- as.integer(life <= lost)
collars <- saved(collars, "collars")
late <- list(entry = "entry", exit = "exit", event = "died")

by_coxph <- function(name, terms, strata = NULL, cluster = NULL, reported = identity, rows = collars,
                     sheet = "collars", read = late, environment = NULL) {
  extra <- c(sprintf("strata(%s)", strata), sprintf("cluster(%s)", cluster))
  model <- coxph(reformulate(c(terms, extra), quote(Surv(entry, exit, died))), rows, ties = "efron")
  point <- setNames(coef(model), renamed(names(coef(model))))
  point[is.na(point)] <- 0
  fit <- c(list(family = "cox", formula = terms), strata = strata, cluster = cluster, environment = environment)
  record(paste("coxph", name), sheet, read, fit, point, model$var, reported)
}

by_coxph("interactions", "sex * habitat + sex * x")
# coxph measures the cells from the last, and the workbench from the first.
by_coxph("cells alone", "sex:habitat", reported = function(point) point[-1] - point[[1]])
by_coxph("a slope for each level", "sex + sex:x")
by_coxph("slopes alone", "habitat:x")
by_coxph("strata", "sex * x + habitat", strata = "region")
by_coxph("matched strata", "sex * x", strata = "trio")
by_coxph("cluster", "sex * x + habitat", cluster = "trio")
by_coxph("strata and cluster", "sex * x", strata = "region", cluster = "trio")
by_coxph("matched strata as clusters", "sex * x", strata = "trio", cluster = "trio")

# An environment, by coxph and glm --------------------------------------------------------------------------------

set.seed(3)
n <- 350
sites <- c("E", "N", "W")
first_day <- as.Date("2023-12-01")
weather <- do.call(rbind, lapply(sites, function(site) {
  day <- c(0, sort(sample(129, 38)), 130)
  data.frame(site, time = day, rain = round(rgamma(40, 2), 1), regime = sample(c("grazed", "rested"), 40, TRUE))
}))
nests <- data.frame(site = sample(sites, n, TRUE), x = round(rnorm(n), 2), laid = sample(0:90, n, TRUE))
nests$found <- nests$laid + sample(0:8, n, TRUE)
for (i in seq_len(n)) {
  own <- weather[weather$site == nests$site[i], ]
  days <- nests$found[i]:(nests$laid[i] + 29)
  met <- own[findInterval(days, own$time), ]
  fails <- rexp(length(days)) < 0.02 * exp(0.3 * met$rain - 0.5 * (met$regime == "rested") + 0.3 * nests$x[i])
  nests$ended[i] <- 1 + c(days[fails], max(days))[1]
  nests$died[i] <- as.integer(any(fails))
}
nests[c("laid_on", "found_on", "ended_on")] <- lapply(nests[c("laid", "found", "ended")], `+`, first_day)
nests <- saved(nests, "nests")
weather <- saved(weather, "weather")
east <- weather[weather$site == "E", -1]
invisible(saved(east, "east_weather"))
invisible(saved(transform(weather, time = first_day + time), "dated_weather"))

# A row for each stretch of a nest's age through which its weather holds.
split_by <- function(weather) {
  nests$id <- seq_len(nrow(nests))
  met <- merge(nests[c("id", "site", "laid")], weather)
  met <- met[order(met$id, met$time), ]
  rows <- tmerge(nests[c("id", "site", "x")], nests, id, tstart = found - laid, tstop = ended - laid)
  rows <- tmerge(rows, nests, id, died = event(ended - laid, died))
  rows <- tmerge(rows, met, id, rain = tdc(time - laid, rain), regime = tdc(time - laid, regime))
  transform(rows, entry = tstart, exit = tstop, span = tstop - tstart)
}

by_age <- list(origin = "laid", entry = "found", exit = "ended", event = "died")
by_date <- list(origin = "laid_on", entry = "found_on", exit = "ended_on", event = "died")
for (setting in list(
  list(name = "shared", read = by_age, environment = "east_weather", rows = split_by(east)),
  list(name = "by site", read = by_age, environment = "weather", rows = split_by(weather)),
  list(name = "by site and date", read = by_date, environment = "dated_weather", rows = split_by(weather))
)) {
  with(setting, {
    terms <- "rain * x + regime"
    name <- paste("environment", name)
    by_coxph(name, terms, rows = rows, sheet = "nests", read = read, environment = environment)
    by_coxph(paste(name, "in strata"), terms, "site", NULL, identity, rows, "nests", read, environment)

    terms <- "log(rain + 1) + regime * x"
    model <- glm(reformulate(terms, "died"), poisson, rows, offset = log(span), epsilon = 1e-12)
    fit <- list(family = "exponential", formula = terms, environment = environment)
    log_likelihood <- c(logLik(model)) - poisson_excess(rows)
    record(paste("glm", name), "nests", read, fit, coef(model), vcov(model), with_rate, log_likelihood)
  })
}

# glmer -----------------------------------------------------------------------------------------------------------

set.seed(4)
n <- 800
plants <- data.frame(
  site = sample(15, n, TRUE), plot = sample(4, n, TRUE), year = sample(10, n, TRUE),
  sex = sample(c("f", "m"), n, TRUE), x = round(rnorm(n), 2), count = sample(3, n, TRUE), entry = sample(0:5, n, TRUE)
)
life <- with(plants, rexp(n, 0.1 * exp(
  0.4 * x - 0.3 * (sex == "m") + rnorm(15, 0, 0.5)[site] + rnorm(60, 0, 0.4)[4 * site - plot + 1] +
    rnorm(10, 0, 0.4)[year]
)))
plants$exit <- plants$entry + ceiling(100 * pmin(life, 15)) / 100
plants$died <- as.integer(life < 15)
plants <- saved(plants, "plants")

by_glmer <- function(name, terms, weighted = FALSE, enters_late = FALSE) {
  read <- c(list(exit = "exit", event = "died"), entry = if (enters_late) "entry", weight = if (weighted) "count")
  rows <- transform(plants, span = exit - enters_late * entry, site = factor(site), plot = factor(plot))
  rows <- rows[rep(seq_len(nrow(rows)), if (weighted) rows$count else 1), ]
  control <- glmerControl("bobyqa", tolPwrss = 1e-12)
  model <- glmer(reformulate(c(terms, "offset(log(span))"), "died"), rows, poisson, control)

  # lme4 gives no error for a standard deviation, but keeps the deviance's Hessian in these and the fixed effects.
  deviations <- getME(model, "theta")
  groups <- sub("plot:site", "site:plot", names(getME(model, "cnms")))
  names(deviations) <- sprintf("sd(%s)", groups)
  reported <- function(point) c(point[seq_along(groups)], with_rate(point[-seq_along(groups)]))
  record(
    paste("glmer", name), "plants", read, list(family = "exponential", formula = terms), c(deviations, fixef(model)),
    2 * solve(model@optinfo$derivs$Hessian), reported, c(logLik(model)) - poisson_excess(rows)
  )
}

by_glmer("one effect", "(1|site)")
by_glmer("crossed", "(1|site) + (1|year)")
by_glmer("nested", "(1|site/plot)")
by_glmer("slopes", "sex * x + (1|site) + (1|year)")
by_glmer("weights", "x + (1|site) + (1|year)", weighted = TRUE)
by_glmer("late entry", "x + (1|site)", enters_late = TRUE)
by_glmer("everything", "sex + x + (1|site/plot) + (1|year)", weighted = TRUE, enters_late = TRUE)

# mgcv ------------------------------------------------------------------------------------------------------------

set.seed(5)
n <- 1000
PERIOD <- 50
OLDEST <- 20
WIDTH <- 0.25
broods <- data.frame(site = sample(20, n, TRUE), x = round(runif(n, -2, 2), 2), born = round(runif(n, 0, 150), 2))
broods$entry <- sample(0:3, n, TRUE, c(0.7, 0.1, 0.1, 0.1))
own_effect <- 0.7 * sin(1.5 * broods$x) + rnorm(20, 0, 0.4)[broods$site]
for (i in seq_len(n)) {
  ages <- seq(broods$entry[i] + 0.01, OLDEST, 0.01)
  of_season <- 0.7 * cos(2 * pi * (broods$born[i] + ages) / PERIOD - 1)
  dies <- rexp(length(ages)) < 0.01 * exp(-3 + 1.2 * exp(-(ages - 9)^2 / 18) + of_season + own_effect[i])
  broods$exit[i] <- round(c(ages[dies], OLDEST)[1], 2)
  broods$died[i] <- as.integer(any(dies))
}
broods$found <- round(broods$born + broods$entry, 2)
broods$ended <- round(broods$born + broods$exit, 2)
broods <- saved(broods[c("site", "x", "born", "found", "ended", "died")], "broods")

# A piece's age is the middle of its whole step, since the middle of a shortened piece would give its death away.
pieces <- transform(broods, entry = round(found - born, 2), exit = round(ended - born, 2), site = factor(site))
pieces <- survSplit(Surv(entry, exit, died) ~ ., pieces, cut = seq(WIDTH, OLDEST, WIDTH))
pieces <- transform(pieces, span = exit - entry, age = entry + WIDTH / 2)
pieces$phase <- (pieces$born + pieces$age) %% PERIOD

TERMS <- c(
  age = "s(age, k = 15)", x = "s(x, k = 15)", phase = "s(phase, bs = 'cc', k = 15)", site = "s(site, bs = 're')"
)
OUR_TERMS <- c(x = "s(x)", phase = sprintf("season(%g)", PERIOD), site = "(1|site)")
POINTS <- list(age = c(1, 4, 7, 9, 12, 15, 19), x = seq(-1.8, 1.8, 0.6), phase = seq(0, 42, 7))

gam_of <- function(variables) {
  formula <- reformulate(c("offset(log(span))", TERMS[variables]), "died")
  gam(formula, poisson, pieces, method = "REML", knots = list(phase = c(0, PERIOD)))
}

by_gam <- function(name, variables) {
  model <- gam_of(variables)
  columns_at <- function(...) {
    values <- modifyList(list(span = 1, age = 1, x = 0, phase = 0, site = "1"), list(...))
    predict(model, data.frame(values), "lpmatrix")
  }
  with_errors <- function(at, columns) {
    list(at = at, estimate = c(columns %*% coef(model)), se = unname(sqrt(rowSums(columns %*% model$Vp * columns))))
  }
  of <- function(variable) startsWith(names(coef(model)), sprintf("s(%s)", variable))
  means <- colSums(model.matrix(model) * pieces$span) / sum(pieces$span)
  means[of("x")] <- colMeans(columns_at(x = broods$x))[of("x")]

  # As in the workbench, a season has a mean of 0 over the time watched, and s(x) over the spells. Age carries the
  # level, for a site whose effect is 0.
  curves <- list()
  for (variable in setdiff(variables, "site")) {
    columns <- sweep(do.call(columns_at, POINTS[variable]), 2, means)
    columns[, !of(variable)] <- 0
    if (variable == "age") columns <- sweep(columns, 2, means * !of("site"), "+")
    effective <- sum(model$edf[of(variable)]) + (variable == "age")
    curves[[variable]] <- c(with_errors(POINTS[[variable]], columns), effective = effective)
  }

  # mgcv's AIC is conditional on the random effects, and ours is not. So the simpler model keeps them.
  simpler <- intersect(variables, "site")
  formula_of <- function(variables) {
    if (length(kept <- setdiff(variables, "age"))) paste(OUR_TERMS[kept], collapse = " + ")
  }
  case <- list(
    sheet = "broods", read = list(origin = "born", entry = "found", exit = "ended", event = "died"),
    fit = c(list(family = if ("age" %in% variables) "smooth" else "exponential"), formula = formula_of(variables)),
    simpler = c(list(family = "exponential"), formula = formula_of(simpler)),
    aic_gain = AIC(gam_of(simpler)) - AIC(model), curves = curves
  )
  if (!"phase" %in% variables) {
    at <- expand.grid(age = c(2, 9, 16), x = c(-1, 0, 1.5))
    columns <- columns_at(age = at$age, x = at$x)
    columns[, of("site")] <- 0
    case$log_hazards <- with_errors(at, columns)
  }
  if ("site" %in% variables) {
    invisible(capture.output(limits <- gam.vcomp(model)["s(site)", ]))
    case$sd <- list(estimate = limits[[1]], se = limits[[1]] * log(limits[[3]] / limits[[1]]) / qnorm(0.975))
  }
  smooths[[name]] <<- case
}

by_gam("a covariate", "x")
by_gam("a season", "phase")
by_gam("age", "age")
by_gam("age, a covariate and sites", c("age", "x", "site"))
by_gam("everything", c("age", "x", "phase", "site"))

versions <- sapply(c("base", "survival", "lme4", "mgcv"), function(name) format(packageVersion(name)), simplify = FALSE)
lines <- function(items) {
  texts <- sapply(items, toJSON, auto_unbox = TRUE, digits = I(7), dataframe = "columns")
  paste0("{\n", paste0("  \"", names(items), "\": ", texts, collapse = ",\n"), "\n}")
}
versions <- toJSON(versions, auto_unbox = TRUE)
writeLines(
  sprintf('{"versions": %s,\n"regressions": %s,\n"smooths": %s}', versions, lines(cases), lines(smooths)),
  "expected.json"
)
