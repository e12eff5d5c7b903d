# mgcv's side of formulas.py: Rscript formulas.R SPELLS METHOD WIDTH PERIOD [TERM...]
# It prints its CPU seconds, from splitting the spells to the last fit, and the AIC over all transitions.

suppressPackageStartupMessages({
  library(survival)
  library(mgcv)
})

arguments <- commandArgs(trailingOnly = TRUE)
spells <- read.csv(arguments[1], colClasses = c(id = "factor", state = "character", outcome = "character"))
method <- arguments[2]
width <- as.numeric(arguments[3])
period <- as.numeric(arguments[4])
terms <- c(age = "s(age)", season = "s(phase, bs = 'cc')", id = "s(id, bs = 're')")[arguments[-(1:4)]]

FEWEST_EVENTS <- 3 # with fewer, the hazard is constant, as it is on our side
SHORTEST <- 1 / 120 # a Poisson count needs some exposure, and a few stays took under a minute

aic_of <- function(pieces) {
  events <- sum(pieces$event)
  if (!length(terms) || events < FEWEST_EVENTS) {
    return(2 - 2 * events * (log(events / sum(pieces$span)) - 1))
  }
  formula <- reformulate(c("offset(log(span))", terms), "event")
  knots <- list(phase = c(0, period))
  model <- switch(method,
    gam = gam(formula, poisson, pieces, knots = knots, method = "REML"),
    bam = bam(formula, poisson, pieces, knots = knots, discrete = TRUE)
  )
  AIC(model) + 2 * sum(pieces$event * log(pieces$span)) # from the likelihood of counts to that of times
}

aic_of_state <- function(stays) {
  stays <- transform(stays, exit = pmax(exit, entry + SHORTEST), ended = outcome != "", id = droplevels(id))
  stays$stay <- seq_len(nrow(stays))
  pieces <- survSplit(Surv(entry, exit, ended) ~ ., stays, cut = seq(width, max(stays$exit), width))

  # By the trapezium rule, so that an event is at its own age. With a piece's middle for its age, the plovers' sharp
  # hatching needs pieces a sixteenth as long to come within 10 of the reference's AIC.
  halves <- (pieces$exit - pieces$entry) / 2
  is_first <- !duplicated(pieces$stay)
  pieces <- rbind(
    transform(pieces, age = entry, span = halves, ended = FALSE)[is_first, ],
    transform(pieces, age = exit, span = halves + c((halves * !is_first)[-1], 0))
  )
  pieces$phase <- (pieces$zero + pieces$age) %% period
  outcomes <- setdiff(stays$outcome, "")
  sum(sapply(outcomes, function(one) aic_of(transform(pieces, event = as.integer(ended & outcome == one)))))
}

# What mgcv loads on first use is part of R's start-up.
small <- data.frame(x = 1:50, y = rep(0:4, 10))
invisible(list(gam(y ~ s(x), poisson, small, method = "REML"), bam(y ~ s(x), poisson, small, discrete = TRUE)))

seconds <- system.time(aic <- sum(sapply(split(spells, spells$state), aic_of_state)))
cat(seconds[["user.self"]] + seconds[["sys.self"]], format(aic, digits = 12), "\n")
