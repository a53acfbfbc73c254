"""Each model's side of the protocol agrees with itself, and shared code uses nothing else."""

import ast
import inspect
import pickle
from dataclasses import replace
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import hatrix as hx
from every_model.registry import X, Y, each, quietly
from hatrix._inference.prediction import NewRows
from hatrix._inference.solution import column_sums
from hatrix._records import Scheme
from support import close

PACKAGE = Path(inspect.getfile(hx)).parent
SHARED = [
    *(file for x in ("_inference", "_resample", "_stream") for file in (PACKAGE / x).glob("*.py")),
    PACKAGE / "_selection" / "validation.py",
    PACKAGE / "_load.py",
]


@each("fit")
def test_a_refit_to_the_same_rows_is_the_fit(entry):
    fit = entry(X, Y)
    refit = fit._model.fit(fit._sample, fit)
    assert type(refit) is type(fit)
    close(refit._mean(NewRows.of(fit._sample)), fit.fitted, 1e-6)


@each("fit", but="smoother")
def test_the_gradient_is_that_of_the_mean(entry):
    fit = entry(X, Y)
    rows, weights, solution = NewRows.of(fit._sample), np.cos(X) + 2, fit._solution

    def total(step):
        moved = solution.moved_to(solution.working_coef + step, solution.origin)
        return weights @ replace(fit, _solution=moved)._mean(rows)

    expected = [(total(step) - total(-step)) / 2e-5 for step in 1e-5 * np.eye(len(fit.coef))]
    close(fit._mean_gradient(rows, weights), expected, 1e-6, 1e-7)


@each("wald|nls", "fit", but="gls-ar1 robust-lts robust-lms quantile")
def test_the_scores_sum_to_zero(entry):
    fit = entry(X, Y)
    scores, basis = fit._scores(fit._sample), fit._solution.basis
    total = column_sums(scores.design, scores.values)[: len(basis)] @ basis
    close(total, np.zeros(fit.rank), 0, 1e-6)


@each("use", "bootstrap")
def test_a_replicator_pickles_and_computes_any_range(entry):
    with quietly():
        fit = entry.model(X, Y)
    replicator = fit._replicator(Scheme("bayesian", 1, fit.nobs))
    later = pickle.loads(cloudpickle.dumps(replicator)).steps(slice(3, 5))
    close(later, replicator.steps(slice(0, 5))[3:], 1e-12)


@pytest.mark.parametrize("file", SHARED, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_shared_code_reads_only_what_the_base_classes_declare(file):
    declared = {*dir(hx.ParametricFit), *hx.ParametricFit.__dataclass_fields__, "_title"}
    fits = {"fit", "refit", "trained", "small", "large"}
    read = {
        node.attr
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr.startswith("_")
        if getattr(node.value, "id", getattr(node.value, "attr", None)) in fits
    }
    assert read <= declared
