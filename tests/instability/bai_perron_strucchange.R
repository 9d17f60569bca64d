# Makes bai_perron_strucchange.json. From this folder: Rscript bai_perron_strucchange.R
# Rows count from 1, as in R. The data are simulated here and stored with the answers.
suppressMessages(library(strucchange))
set.seed(1)

vector <- function(values) paste0("[", paste(values, collapse = ", "), "]")
numbers <- function(values) vector(sprintf("%.15g", values))
rows <- function(table) vector(apply(table, 1, numbers))
object <- function(items) {
  paste0("{\n", paste0('"', names(items), '": ', items, collapse = ",\n"), "\n}")
}

case <- function(n, slopes, intercept, trim, most) {
  x <- matrix(round(rnorm(n * slopes, mean = 1), 3), n, slopes)
  z <- if (intercept) cbind(1, x) else x
  shift <- c(0, 1.2, 0.3)[findInterval(1:n, c(0, 0.3, 0.7) * n)]
  y <- round(rowSums(z) * shift + rnorm(n), 3)
  fit <- breakpoints(y ~ 0 + z, h = trim, breaks = most)
  each <- function(f) vector(sapply(1:most, f))
  interval <- function(level) each(function(k) {
    rows(confint(fit, breaks = k, level = level, het.reg = FALSE, het.err = FALSE)$confint)
  })
  h <- floor(trim * n)
  object(c(
    y = numbers(y), x = if (slopes) rows(x) else "null", intercept = tolower(intercept),
    trim = trim, max_breaks = most,
    ssr = numbers(summary(fit)$RSS["RSS", ]), bic = numbers(summary(fit)$RSS["BIC", ]),
    breaks = each(function(k) numbers(breakpoints(fit, breaks = k)$breakpoints)),
    intervals_90 = interval(0.9), intervals_95 = interval(0.95),
    coef = each(function(k) rows(coef(fit, breaks = k))),
    path = numbers(Fstats(y ~ 0 + z, from = h, to = n - h)$Fstats)
  ))
}

writeLines(object(c(
  version = paste0('"', packageVersion("strucchange"), '"'),
  mean = case(100, 0, TRUE, 0.15, 5),
  slopes = case(120, 2, TRUE, 0.15, 4),
  no_intercept = case(203, 2, FALSE, 0.05, 3)
)), "bai_perron_strucchange.json")
