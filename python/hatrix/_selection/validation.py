"""Cross-validation of any fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hatrix._data.folds import Folds, fold_means
from hatrix._errors import ConvergenceWarning, DataError, RankWarning, warn
from hatrix._inference.base import Fit
from hatrix._inference.fit import ParametricFit
from hatrix._native import core
from hatrix._options import check_count, seed_key
from hatrix._progress import Progress
from hatrix._types import Floats, Integers, Seed


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The result of `hx.cross_validate`.

    Attributes
    ----------
    error, se : float
        The weighted mean loss, and its standard error from the spread between folds.
    metric : str
        The name of the loss.
    predictions : array
        The prediction for each row used, from the fit that left it out.
    folds : array
        Each row's fold, numbered from 0. With `freq`, it is the fold of the row's first copy.
    fold_errors : array
        The weighted mean loss in each fold.
    """

    error: float
    se: float
    metric: str
    predictions: Floats
    folds: Integers
    fold_errors: Floats
    _caveat: str = ""

    def __repr__(self) -> str:
        count = len(self.fold_errors)
        text = f"{count:,}-fold {self.metric}: {self.error:.4g}, standard error {self.se:.3g}"
        return f"{text}; {self._caveat}" if self._caveat else text


def cross_validate(
    fit: Fit,
    folds: Any = 10,
    seed: int | np.random.Generator | None = None,
    *,
    progress: bool | None = None,
) -> CrossValidation:
    """Estimate a fit's error on new rows, by fitting the same model without each fold.

    The terms, transforms and any penalty or bandwidth stay as they are. If those were chosen on the
    same data, the estimate is optimistic. Linear fits need no refits.

    Parameters
    ----------
    fit
        Any fit that predicts.
    folds : int, "loo", str or array
        The number of random folds, "loo" to leave out one row at a time, or each row's fold as an
        array or the name of a column. Given a number, a clustered fit keeps each cluster in one
        fold, and a HAC fit has folds of consecutive rows.
    seed : int or numpy.random.Generator, optional
    progress : bool, optional

    Returns
    -------
    CrossValidation

    Examples
    --------
    >>> hx.cross_validate(hx.ols("mpg ~ wt", mtcars), "loo")
    32-fold mean squared error: 10.25, standard error 2.67
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"cross_validate takes a fit, as hx.ols gives; got {type(fit).__name__}")
    fit._verify()
    split, caveat = _split(fit, folds, seed)
    if caveat and (folds == "loo" if isinstance(folds, str) else np.ndim(folds) == 0):
        warn(f"{caveat}, so the error may be too small; use fewer folds, or give their labels")
    sample, codes, repeats = split.sample, split.codes, split.repeats
    residuals = None
    if split.n_folds == fit.nobs:
        residuals = fit._leave_one_out()
        residuals = residuals if residuals is None or repeats is None else residuals[repeats]
    elif isinstance(fit, ParametricFit) and fit._least_squares():
        residuals = _downdated_residuals(fit, split)
    if residuals is None:
        residuals = np.full(len(codes), np.nan)
    predictions = sample.own_response() - residuals
    with np.errstate(over="ignore"):  # A loss beyond the range of float64 is infinite.
        losses = np.asarray(np.bincount(codes, residuals**2 * sample.row_weights), float)

    pending, lost, unconverged = np.flatnonzero(np.isnan(losses)), 0, 0
    with Progress(len(pending), "folds", progress) as bar:
        for fold in pending:
            try:
                trained, predictions[codes == fold], losses[fold] = fit._held_out(
                    sample, codes == fold
                )
            except DataError as cause:
                raise DataError(f"without fold {fold}, {cause}") from None
            lost += len(getattr(trained, "aliased", ())) > len(getattr(fit, "aliased", ()))
            if not getattr(trained, "converged", True):
                unconverged += 1
                if np.ptp(sample.own_response()[codes != fold]) == 0:
                    raise DataError(
                        f"without fold {fold}, the response has only one value, as when that fold "
                        "holds every event; give folds= labels that spread the events"
                    )
            bar.advance()
    if lost:
        warn(
            f"without {lost:,} of the folds some columns were aliased, as when a level is in one "
            "fold only, and counted as zero; merge rare levels",
            RankWarning,
        )
    if unconverged:
        warn(f"the fit did not converge without {unconverged:,} of the folds", ConvergenceWarning)

    error, se = fold_means(losses, split.weights)
    if repeats is not None:
        predictions = np.bincount(repeats, predictions) / np.bincount(repeats)
        codes = codes[np.flatnonzero(np.diff(repeats, prepend=-1))]
    each = losses / split.weights
    for array in (predictions, codes, each):
        array.setflags(write=False)
    return CrossValidation(float(error), float(se), fit._metric, predictions, codes, each, caveat)


def _split(fit: Fit, folds: Any, seed: Seed) -> tuple[Folds, str]:
    """Return folds that respect the dependence that the fit allows for, or how they fail to."""
    sample, cov = fit._sample, fit.cov if isinstance(fit, ParametricFit) else ""
    is_count = isinstance(folds, int | np.integer)
    if cov.startswith("CR"):
        ways = [np.unique(way, return_inverse=True)[1] for way in sample.clusters]
        coarsest = min(ways, key=np.max)
        if is_count and check_count("folds", folds, 2) <= coarsest.max() + 1:
            order = np.random.default_rng(seed_key(seed)).permutation(coarsest.max() + 1)
            folds = order[coarsest] % folds
        split = Folds.read(sample, folds, seed)
        divides = split.repeats is not None or any(_divides(split.codes, way) for way in ways)
        return (
            split,
            f"the folds divide clusters, of which there are {coarsest.max() + 1:,}" * divides,
        )
    if cov == "HAC":
        n_rows = sample.design.n_rows
        if is_count and check_count("folds", folds, 2) <= n_rows:
            folds = np.arange(n_rows) * folds // n_rows
        split = Folds.read(sample, folds, seed)
        scatters = int(np.count_nonzero(np.diff(split.codes))) >= min(split.n_folds, n_rows - 1)
        return split, "the folds ignore the rows' serial dependence" * scatters
    return Folds.read(sample, folds, seed), ""


def _divides(folds: Integers, clusters: Integers) -> bool:
    """Return whether any cluster has rows in more than one fold."""
    fold_of = np.empty(clusters.max() + 1, folds.dtype)
    fold_of[clusters] = folds
    return bool((fold_of[clusters] != folds).any())


def _downdated_residuals(fit: ParametricFit, split: Folds) -> Floats:
    """Return each row's least-squares residual without its fold, or NaN if that needs a refit."""
    return core.held_out_residuals(
        fit._solution.working(split.sample.design),
        fit._solution.basis,
        fit.residuals() if split.repeats is None else fit.residuals()[split.repeats],
        split.sample.row_weights,
        np.argsort(split.codes, kind="stable"),
        np.r_[0, np.cumsum(np.bincount(split.codes))],
    )
