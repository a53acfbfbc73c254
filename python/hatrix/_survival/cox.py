"""Cox regression."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hatrix._data.sample import Sample
from hatrix._errors import DataError, RankWarning, SeparationWarning, listing, warn
from hatrix._formula.formula import dot_without
from hatrix._inference.sandwich import choose_kind
from hatrix._inference.solution import Solution
from hatrix._native import core
from hatrix._options import check_choice, check_limits
from hatrix._reading import pair_inputs, read_sample
from hatrix._store.record import Record
from hatrix._survival.base import CoxOptions
from hatrix._survival.fit import CoxFit
from hatrix._survival.times import RiskRows, attach_survival, strata_columns, survival_inputs


def cox(
    formula: Any = None,
    data: Any = None,
    *,
    X: Any = None,
    y: Any = None,
    event: Any = None,
    ties: str = "efron",
    entry: Any = None,
    strata: Any = None,
    weights: Any = None,
    freq: Any = None,
    offset: Any = None,
    cov: str | None = None,
    cluster: Any = None,
    tol: float = 1e-8,
    max_iter: int = 100,
    missing: str | None = None,
) -> CoxFit:
    """Fit a proportional-hazards model, as R's `survival::coxph` does. The response is the time.

    Parameters
    ----------
    event : str or array
        1 or True where the event was seen, and 0 or False where the row was censored. If its only
        values are 1 and 2, then 2 is the event, as in R.
    ties : {"efron", "breslow"}
    entry : str or array, optional
        A row is at risk after this time: for delayed entry, and for start–stop rows.
    strata : str, list of str, or array, optional
        Each stratum has its own baseline hazard.
    weights, offset : str or array, optional
    freq : str or array, optional
        Counts: the result equals that of repeated rows. Unlike `weights`, they make tied events.
    cov : {"classical", "HC0", "HC1", "CR0", "CR1"}, optional
        As in R, the default is "CR0" with `cluster`, and "HC0" with weights that are not whole.
    cluster : str or array, optional
        For start–stop rows, the subject.

    Returns
    -------
    CoxFit

    Examples
    --------
    >>> hx.cox("time ~ age + sex", dataset("cancer", "survival"), event="status").coef.round(4)
    array([ 0.017 , -0.5132])
    """
    check_choice("ties", ties, ("efron", "breslow"))
    kind = choose_kind("CR0" if cov is None and cluster is not None else cov, cluster, None)
    limits = check_limits(tol, max_iter)
    sample = read_sample(
        *pair_inputs(dot_without(formula, event, entry), data, X, y),
        intercept=True,
        missing=missing,
        options={"weights": weights, "freq": freq, "offset": offset},
        cluster=cluster,
        beside=survival_inputs(event, entry, strata),
        has_baseline=True,
    )
    labels = attach_survival(sample, event, entry, strata)
    sample.design = sample.design._replace(blocks=sample.design.blocks[1:])
    # The intercept was there only to give each factor a reference level.
    sample.encoder = sample.encoder.without_intercept()
    if not sample.encoder.names and "offset" not in sample.options:
        raise DataError("the model has no columns; for the curve alone, use hx.kaplan_meier")
    if (
        cov is None
        and cluster is None
        and sample.weights is not None
        and (sample.weights % 1).any()
    ):
        kind = "HC0"
    fit = Cox(ties, *limits, tuple(labels), strata_columns(strata)).fit(sample)
    _warn_aliased(fit)
    if fit.separated:
        warn(
            f"the partial likelihood keeps rising as {listing(fit.separated)} goes to infinity, as "
            "when a group has no events, so it has no Wald test; merge or remove the term",
            SeparationWarning,
        )
    else:
        fit._warn_unconverged()
    return fit._under(kind, None)


def _warn_aliased(fit: CoxFit) -> None:
    if fit.aliased:
        where = "in each stratum" if fit._model.strata else "among the rows at risk together"
        warn(
            f"{listing(fit.aliased)} is constant {where}, or can be written there in terms of "
            "earlier columns, so each has a NaN coefficient; remove them from the model",
            RankWarning,
        )


@dataclass(frozen=True, eq=False)
class Cox(CoxOptions):
    kind = "cox"

    def fit(self, sample: Sample, like: CoxFit | None = None) -> CoxFit:
        return _fit_cox(self, sample)

    @classmethod
    def restore(cls, saved: Record) -> CoxFit:
        options = saved.part("options")
        model = cls(
            options.text("ties", ("efron", "breslow")),
            options.number("tol"),
            options.count("max_iter"),
            tuple(options.items("strata")),
            tuple(options.items("strata_columns", str)),
        )
        return CoxFit._restore(model, saved)


def _fit_cox(model: Cox, sample: Sample) -> CoxFit:
    from scipy.linalg.lapack import dtrtri

    rows = RiskRows.of(sample, model.ties == "efron")
    times = rows.times
    if not times.events.any():
        raise DataError(
            "no row has an event, so there is nothing to fit; check the coding of event"
        )
    if not sample.encoder.names:
        return _without_columns(model, sample, rows)
    try:
        solution = _centred_units(sample)
        found = core.cox(rows.design(solution.design), times, model.tol, model.max_iter)
    except core.NonFiniteData:
        sample.explain_bad_value()
    coef, information, kept = found.working_coef, found.information, found.kept
    if not len(kept):
        where = "of one stratum that are " * bool(model.strata)
        raise DataError(
            f"no column varies among the rows {where}at risk together; add one that does"
        )
    factor = np.linalg.cholesky(information[np.ix_(kept, kept)])
    inverse = dtrtri(factor, lower=1)[0]
    basis = np.zeros((len(coef), len(kept)))
    basis[kept] = inverse.T
    solution.coef[kept], solution.kept = 0.0, kept
    solution = solution.moved_to(coef, 0.0).rewhitened(inverse @ information[kept], basis)
    moves = np.abs(found.escape)
    return CoxFit(
        _model=model,
        _sample=sample,
        _solution=solution,
        _termination=found.termination,
        _iterations=found.iterations,
        n_events=int(times.events.sum()),
        null_loglik=found.null_loglik,
        _maximum=found.loglik,
        _null_score_squares=found.null_score_squares,
        _separated=moves > 1e-3 * moves.max() if len(moves) else None,
    )


def _without_columns(model: Cox, sample: Sample, rows: RiskRows) -> CoxFit:
    """Return the model that has only a baseline hazard and any offset."""
    times, design, none, square = rows.times, sample.design, np.empty(0), np.empty((0, 0))
    offset = np.zeros(len(times.exits)) if times.offset is None else times.offset
    loglik, mark = core.cox_hazards(times, offset).loglik, core.fingerprint(design)
    return CoxFit(
        _model=model,
        _sample=sample,
        _solution=Solution(
            none,
            none,
            none,
            square,
            square,
            np.arange(0),
            none,
            none,
            mark,
            design,
            is_centred=True,
        ),
        _termination="converged",
        _iterations=0,
        n_events=int(times.events.sum()),
        null_loglik=loglik,
        _maximum=loglik,
        _null_score_squares=0.0,
        _separated=None,
    )


def _centred_units(sample: Sample) -> Solution:
    """Return a Solution with no estimates yet, and columns scaled and centred on their means.

    Predicted hazards are relative to the hazard at those means.
    """
    design, empty = sample.design, np.empty(0)
    shift, scale = core.working_units(design._replace(blocks=((), *design.blocks)))
    coef = np.full(len(shift) - 1, np.nan)
    solution = Solution(
        coef,
        empty,
        empty,
        empty,
        empty,
        np.arange(0),
        shift[1:],
        scale[1:],
        0,
        design,
        is_centred=True,
    )
    means = solution.column_sums(sample) / sample.tally.total_weight
    solution = replace(solution, all_shifts=solution.shift + means / solution.scale)
    return replace(solution, fingerprint=core.fingerprint(solution.design))
