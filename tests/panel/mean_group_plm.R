# Makes mean_group_plm.json. From this folder: Rscript mean_group_plm.R
# The data are simulated here and stored with the answers.
suppressMessages(library(plm))
set.seed(1)

vector <- function(values) paste0("[", paste(values, collapse = ", "), "]")
numbers <- function(values) vector(sprintf("%.15g", values))
rows <- function(table) vector(apply(table, 1, numbers))
object <- function(items) {
  paste0("{\n", paste0('"', names(items), '": ', items, collapse = ",\n"), "\n}")
}

data <- expand.grid(year = 1991:2020, firm = 1:12)
n <- nrow(data)
data$x1 <- round(rnorm(n, 1), 2)
data$x2 <- round(rnorm(n) + data$x1 / 2, 2)
own <- function(mean) rnorm(12, mean, 0.5)[data$firm]
data$y <- round(own(0) + own(1) * data$x1 + own(-2) * data$x2 + rnorm(n), 2)
absent <- with(data, (firm == 1 & year < 2005) | (firm == 2 & year > 2000) | runif(n) < 0.1)
data <- data[!absent, ]

fit <- pmg(y ~ x1 + x2, data, index = c("firm", "year"), model = "mg")
writeLines(object(c(
  version = paste0('"', packageVersion("plm"), '"'),
  data = object(sapply(data, numbers)),
  params = numbers(coef(fit)), cov = rows(vcov(fit)), unit_params = rows(t(fit$indcoef))
)), "mean_group_plm.json")
