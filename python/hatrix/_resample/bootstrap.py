"""The bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np

from hatrix._errors import DataError, warn
from hatrix._inference.fit import ParametricFit
from hatrix._options import check_choice, check_count, seed_key
from hatrix._records import Scheme
from hatrix._resample.replicates import Replicates
from hatrix._resample.result import Bootstrap
from hatrix._resample.rows import Rows, check_fit, read_cluster
from hatrix._resample.scheme import check_resamples
from hatrix._resample.streamed import streamed_steps
from hatrix._stream.stream import StreamedSample


def bootstrap(
    fit: ParametricFit,
    method: str = "pairs",
    n_resamples: int = 9999,
    seed: int | np.random.Generator | None = None,
    *,
    multiplier: str = "rademacher",
    block_length: int | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Bootstrap a fit's coefficients.

    Parameters
    ----------
    fit
        The result of `hx.ols`, `hx.glm`, `hx.robust`, `hx.quantile`, `hx.ridge`, `hx.cox` or
        `hx.nls`.
    method : {"pairs", "residual", "wild", "bayesian", "block", "parametric"}
        A scheme that is not valid for the fit raises an error that says what to use. A HAC fit
        warns unless it is "block". Where "pairs" cannot leave out any cluster, as with a dummy for
        each, "bayesian" takes its place, with a warning.
    n_resamples : int
        With the same seed, a longer run begins with the replicates of a shorter one.
    seed : int or numpy.random.Generator, optional
        One seed gives the same draws at any thread count.
    multiplier : {"rademacher", "mammen", "webb"}
        The distribution of the multipliers of the "wild" bootstrap.
    block_length : int, optional
        The rows in a block of the "block" bootstrap. By default, the cube root of their number.
    cluster : str or array, optional
        Draw whole clusters, with "pairs", "wild" or "bayesian". By default, those of the fit's
        covariance if it has any.
    progress : bool, optional
        Whether to show a progress bar after two seconds. By default a terminal or notebook does.

    Returns
    -------
    Bootstrap

    Examples
    --------
    >>> hx.bootstrap(hx.ols("mpg ~ wt", mtcars), method="wild", seed=1).se.round(1)
    array([2.1, 0.6])
    """
    check_choice("method", method, ("pairs", "residual", "wild", "bayesian", "block", "parametric"))
    check_choice("multiplier", multiplier, ("rademacher", "mammen", "webb"))
    if multiplier != "rademacher" and method != "wild":
        raise ValueError(f"method={method!r} would ignore multiplier=; use method='wild'")
    if block_length is not None and method != "block":
        raise ValueError(f"method={method!r} would ignore block_length=; use method='block'")
    check_fit(fit, "the bootstrap", streams=True)
    total = check_resamples(n_resamples, len(fit.coef), progress)
    scheme = Scheme(multiplier if method == "wild" else method, seed_key(seed), fit.nobs)
    if isinstance(fit._sample, StreamedSample):
        steps = streamed_steps(fit, fit._sample, method, scheme, total, cluster)
        replicates = Replicates(fit, scheme, steps, progress)
    else:
        scheme = _on_rows(scheme, fit, method, cluster, block_length)
        replicates = Replicates.run(fit, scheme, total, progress)
        if method == "pairs" and _needs_every_cluster(replicates):
            warn(
                "no replicate that leaves out a cluster could be fitted, as when each cluster has "
                "its own dummy, so method='bayesian' was used, which reweights the clusters; "
                "ignore its results for such dummies and the intercept"
            )
            method = "bayesian"
            replicates = Replicates.run(fit, scheme._replace(kind=method), total, progress)
    if fit.cov == "HAC" and method != "block" and cluster is None:
        fit._covariance.warn_if_ignored(f"the {method} bootstrap", "use method='block'")
    result = Bootstrap(method, replicates, tuple(fit.names), fit.coef, replicates.coefficients())
    if result.n_failed:
        warn(
            f"{result.n_failed:,} of {total:,} replicates lost rank, were separated or did not "
            "converge, and are left out, which can make intervals too narrow; merge rare levels, "
            "or use a scheme that keeps every row, such as 'bayesian'"
        )
    return result


def _needs_every_cluster(replicates: Replicates) -> bool:
    """Return whether replicates of clusters failed, except any that drew each cluster once."""
    if replicates.scheme.clusters is None:
        return False
    failed = np.isnan(replicates.steps).any(axis=1)
    if not failed.any():
        return False
    replicator = replicates.replicator()
    return all(replicator.data(k)[0].all() for k in np.flatnonzero(~failed).tolist())


def _on_rows(
    scheme: Scheme, fit: ParametricFit, method: str, cluster: Any, block_length: int | None
) -> Scheme:
    """Return the scheme with its clusters and block length, for rows that are in memory."""
    rows, clusters = Rows(fit._sample), read_cluster(fit, cluster)
    if clusters is not None and method not in ("pairs", "wild", "bayesian"):
        raise ValueError(
            f"method={method!r} would break up the clusters; use 'pairs' or 'bayesian'"
        )
    length = 0
    if method == "block":
        usual = round(rows.count ** (1 / 3))
        length = usual if block_length is None else check_count("block_length", block_length, 1)
        if length >= rows.count:
            raise DataError(f"block_length must be below the number of rows, {rows.count:,}")
    return scheme._replace(parameter=length, clusters=rows.of(clusters))
