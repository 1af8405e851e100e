# The side of against_r.py that runs in R: emmeans' linear combinations and lmerTest's hypotheses.
suppressMessages({library(lmerTest); library(emmeans); library(splines); library(jsonlite)})
emm_options(lmer.df = "asymptotic", msg.interaction = FALSE, msg.nesting = FALSE,
            cov.keep = character(0))
paths <- commandArgs(TRUE)

answer <- function(case) {
  d <- as.data.frame(lapply(case$data, unlist), stringsAsFactors = TRUE)
  d$weight <- if (case$weighted) d$w else 1
  # emmeans 1.8 finds a fit's weights only if the formula calls a function.
  formula <- paste(case$formula, if (case$weighted) "+ offset(0 * w)")
  m <- do.call(lmer, list(as.formula(formula), d, weights = quote(weight)))
  X <- model.matrix(m)
  least_squares <- qr.coef(qr(X), d$y)
  unscaled <- chol2inv(qr.R(qr(X)))

  tested <- function(type) {
    hypotheses <- show_tests(anova(m, type = type), fractions = FALSE)
    lapply(hypotheses, function(L) {
      if (!nrow(L)) return(c(0, 0))
      gap <- L %*% least_squares
      c(nrow(L), crossprod(gap, solve(L %*% unscaled %*% t(L), gap)))
    })
  }

  asked <- function(ask) {
    common <- list(m, at = lapply(ask$at, unlist), weights = ask$weights)
    grid <- if (is.null(ask$slope)) {
      do.call(emmeans, c(common, list(specs = unlist(ask$specs), by = unlist(ask$by))))
    } else {
      do.call(emtrends, c(common, list(specs = unlist(ask$by), var = ask$slope, delta.var = 1e-6)))
    }
    if (!is.null(ask$contrast)) {
      kind <- if (ask$interaction) list(interaction = ask$contrast) else list(method = ask$contrast)
      grid <- do.call(contrast, c(list(grid), kind))
    }
    shown <- if (is.null(grid@misc$display)) TRUE else grid@misc$display
    L <- grid@linfct[shown, , drop = FALSE]
    known <- estimability::is.estble(L, grid@nbasis) & !is.na(rowSums(L))
    values <- as.vector(L[, !is.na(grid@bhat), drop = FALSE] %*% least_squares)
    labels <- grid@grid[shown, setdiff(names(grid@grid), c(".wgt.", ".offset.")), drop = FALSE]
    list(labels = lapply(labels, function(x) I(as.character(x))),
         values = I(ifelse(known, values, NA)))
  }

  attempt <- function(f, x) tryCatch(f(x), error = function(e) NULL)
  list(type2 = attempt(tested, 2), type3 = attempt(tested, 3),
       asks = lapply(case$asks, attempt, f = asked))
}

cases <- fromJSON(paths[1], simplifyVector = FALSE)
answers <- lapply(cases, function(case) suppressWarnings(suppressMessages(answer(case))))
write(toJSON(answers, digits = 12, auto_unbox = TRUE, na = "null", null = "null"), paths[2])
