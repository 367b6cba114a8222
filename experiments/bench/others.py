"""Other people's solvers for the NPMLE, on a grid of rates."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from experiments.reference import Prior, log_poisson

_MIXSQP = """
suppressMessages(library(mixsqp))
solve <- function(line) {
  histogram <- table(scan(text = line, quiet = TRUE))
  counts <- as.numeric(names(histogram))
  atoms <- seq(sqrt(min(counts)), sqrt(max(counts)), length.out = POINTS)^2
  fit <- mixsqp(outer(counts, atoms, dpois), as.numeric(histogram),
                control = list(verbose = FALSE, tol.svd = 0))
  c(atoms, fit$x)
}
lines <- readLines(commandArgs(TRUE)[1])
invisible(suppressWarnings(solve(lines[1])))
seconds <- system.time(fits <- suppressWarnings(sapply(lines, solve)))[["elapsed"]]
cat(seconds, format(fits, digits = 17))
"""


def clarabel(counts: np.ndarray, points: int = 300) -> Prior:
    import cvxpy as cp

    values, repeats = np.unique(counts, return_counts=True)
    atoms = np.linspace(np.sqrt(values[0]), np.sqrt(values[-1]), points) ** 2
    weights = cp.Variable(points, nonneg=True)
    marginal = np.exp(log_poisson(values[:, None], atoms)) @ weights
    objective = cp.Maximize(repeats / repeats.sum() @ cp.log(marginal))
    cp.Problem(objective, [cp.sum(weights) == 1]).solve(solver=cp.CLARABEL)
    return atoms, weights.value / weights.value.sum()


def has_mixsqp() -> bool:
    probe = ["Rscript", "-e", "library(mixsqp)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def mixsqp(instances: list[np.ndarray], points: int = 100) -> tuple[list[Prior], float]:
    """The priors, and R's own time for them, which leaves out starting R."""
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "fit.R"), Path(folder, "counts.txt")
        script.write_text(_MIXSQP.replace("POINTS", str(points)))
        data.write_text("".join(" ".join(map(str, counts)) + "\n" for counts in instances))
        printed = subprocess.run(
            ["Rscript", script, data], capture_output=True, text=True, check=True
        )
    seconds, *numbers = map(float, printed.stdout.split())
    fits = np.reshape(numbers, (len(instances), 2, points))
    return [(atoms, weights / weights.sum()) for atoms, weights in fits], seconds
