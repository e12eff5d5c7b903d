# Writes icu_ventilation.csv and pregnancies.csv from the R package etm: Rscript data/export_etm.R
data(sir.cont, abortion, package = "etm")

states <- c("0" = "unventilated", "1" = "ventilated", "2" = "left ICU", "cens" = "censored")
icu <- with(sir.cont, data.frame(
  id, from = states[as.character(from)], to = states[as.character(to)], time, age = round(age, 2), sex
))
write.csv(icu, "data/icu_ventilation.csv", row.names = FALSE, quote = FALSE)

causes <- c("induced abortion", "live birth", "spontaneous abortion")
pregnancies <- with(abortion, data.frame(
  id, entry, exit, group = c("control", "coumarin")[group + 1], cause = causes[cause]
))
write.csv(pregnancies, "data/pregnancies.csv", row.names = FALSE, quote = FALSE)
