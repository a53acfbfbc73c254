"""Upgrades a file of format 1, which held the fields of that release's classes, to format 2.

This file is frozen: it knows both layouts by their keys, and imports no model.
"""

from __future__ import annotations

from typing import Any

from hatrix._store.format1_formulas import upgrade_expression

_Old = dict[str, Any]
_New = dict[str, Any]


def retagged(stored: Any) -> Any:
    """Rewrite the JSON in format 2's notation. A record becomes an object of its fields."""
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag == "record":
        name, fields = content[0], {key: retagged(x) for key, x in content[1].items()}
        if name == "symbol":  # It serves as a key, so it must be hashable.
            return {"$tuple": [fields["text"], fields["is_code"]]}
        return {"record": name, **fields}
    if tag == "dict":
        return {"$dict": [list(map(retagged, pair)) for pair in content]}
    if tag in ("list", "tuple", "set", "frozenset"):
        items = list(map(retagged, content))
        return items if tag == "list" else {f"${tag}": items}
    return {f"${tag}": retagged(content)}


def upgrade(fit: _Old) -> _New:
    """Return format 2's document for the decoded record of a fit."""
    sample = fit["sample"]
    options, statistics = _KINDS[fit["record"]](fit, sample["elsewhere"]["remembered"])
    if "curve" in fit:
        statistics["tuning"] = _pick(fit["curve"], "parameter criterion values errors se")
    counts = "nobs n_rows n_incomplete n_weightless has_freq is_weighted total_weight log_weights"
    return {
        "kind": fit["record"],
        "options": options,
        "recipe": _recipe(sample["model"]),
        "counts": _pick(sample["tally"], counts),
        "estimate": _estimate(fit),
        "covariance": _covariance(fit.get("robust")),
        "statistics": statistics,
    }


def _pick(old: _Old, keys: str, **renamed: str) -> _New:
    """Return the fields named in `keys`, and each of `renamed` under its new name."""
    return {key: old[key] for key in keys.split()} | {new: old[x] for new, x in renamed.items()}


def _estimate(fit: _Old) -> _New:
    if "points" in fit:
        return _pick(fit["points"], "x weights y order centre spread")
    keys = "coef working_coef unscaled_se basis root kept origin is_minimum_norm is_centred"
    return _pick(fit["solution"], keys, shifts="all_shifts", scales="all_scales")


def _covariance(old: _Old | None) -> _New | None:
    return old and _pick(old, "kind df dispersion meat unknown note withheld lags")


def _variable(old: _Old) -> _New:
    text, is_code = old["symbol"]
    return upgrade_expression(old | {"symbol": {"text": text, "is_code": is_code}})


def _recipe(old: _Old) -> _New:
    offsets, response = old["offsets"], old["response_expression"]
    return {
        **_pick(old, "formula outcomes response_name"),
        "response": response and _variable(response),
        "offset": offsets
        and {"variables": list(map(_variable, offsets["terms"]))}
        | _pick(offsets, "column was_array"),
        "design": _design(old["encoder"]),
    }


def _design(old: _Old) -> _New:
    terms = [
        {
            "name": x["name"],
            "start": x["columns"].start,
            "stop": x["columns"].stop,
            "variables": sorted(x["variables"]),
        }
        for x in old["terms"]
    ]
    new = {"names": list(old["names"]), "terms": terms} | _pick(old, "intercept is_selected")
    if old["record"] == "nls encoder":  # It held the parameters' names, which are options now.
        return new | {"names": [], "matrix": {"inputs": [], "is_named": False, "picks": None}}
    if old["record"] == "matrix encoder":
        picks = None if old["picks"] is None else list(old["picks"])
        matrix = {"inputs": list(old["inputs"]), "is_named": old["is_named"], "picks": picks}
        return new | {"matrix": matrix}
    symbols = list(old["expressions"])
    variables = [
        _variable(x) | {"levels": old["levels"].get(symbol), "shape": list(old["shapes"][symbol])}
        for symbol, x in old["expressions"].items()
    ]
    blocks = [
        {
            "factors": [
                {
                    "variable": symbols.index(x["symbol"]),
                    "coding": x["coding"],
                    "skip": int(x["skip"]),
                }
                for x in block
            ]
        }
        for block in old["uses"]
    ]
    lists = {key: list(old[key]) for key in ("unrepeatable", "positions")}
    return new | {"variables": variables, "blocks": blocks} | lists


# Each function below returns the options and the statistics of one kind of fit. `kept` holds the
# figures that were computed from the rows when the fit was saved.


def _ols(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    method = "svd" if fit["method"] == "svd" else "auto"
    return {"method": method}, _pick(fit, "rss effects", solver="method")


def _gls(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    old = fit["errors"]
    if old["record"] == "gls known":
        errors = {"kind": "known"} | _pick(old, "log_determinant")
    elif old["record"] == "gls ar1":
        errors = {"kind": "ar1"} | _pick(old, "rho n_rows")
    else:
        function = old["function"]
        errors = {"kind": "heteroskedastic"} | _pick(old, "log_determinant")
        errors |= _pick(function, "form delta mean")
        errors["design"] = function["encoder"] and _design(function["encoder"])
    statistics = _pick(fit, "rss termination", iterations="n_iter") | {"errors": errors}
    return {"tol": 1e-8, "max_iter": 200}, statistics


def _glm(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    family, outcome, separation = fit["family"], fit["outcome"], fit["separation"]
    is_negative_binomial = family["name"] == "negative_binomial"
    options = _pick(fit["model"], "information firth tol max_iter")
    options |= _pick(family, "link", family="name")
    options["power"] = family["parameter"] if family["name"] == "tweedie" else None
    is_given = is_negative_binomial and outcome["theta_se"] == 0
    options["theta"] = family["parameter"] if is_given else None
    statistics = _pick(outcome, "termination iterations deviance pearson theta_se")
    statistics |= _pick(kept, "null_deviance loglik") | _pick(fit, "bread")
    statistics["theta"] = outcome["theta"] if is_negative_binomial else 0.0
    statistics["separated"] = separation and separation["coefficients"]
    if separation:
        statistics["termination"] = "separated"
    return options, statistics


def _resistant(fit: _Old) -> _New:
    statistics = _pick(fit["result"], "termination iterations")
    return statistics | {"classical": _covariance(fit["own_covariance"])}


def _robust(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    options = _pick(fit["settings"], "method scale n_starts seed tol max_iter")
    options["c"] = fit["estimator"] and fit["estimator"]["c"]
    return options, _resistant(fit) | _pick(fit, "scale") | _pick(kept, "n_discounted")


def _quantile(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    return _pick(fit, "q tol max_iter"), _resistant(fit) | _pick(kept, "loss")


def _spectral(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    tuning = "penalty" if fit["record"] == "ridge" else "n_components"
    return _pick(fit, f"standardize {tuning}"), _pick(fit, "rss", shares="kept", null_rss="total")


def _lasso(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    raw = fit["path"]["raw"]
    options = _pick(fit["settings"], "l1_ratio standardize factors tol max_iter")
    options |= {"family": fit["family"]["name"], "penalty": float(raw["penalties"][fit["place"]])}
    path = _pick(raw, "penalties starts support values null_deviance end")
    path |= {"deviance": raw["facts"][0], "violation": raw["facts"][2]}
    return options, {"path": path, "place": fit["place"]}


def _cox(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    settings = fit["settings"]
    options = _pick(settings, "ties tol max_iter")
    options |= {key: list(settings[key]) for key in ("strata", "strata_columns")}
    statistics = _pick(
        fit["outcome"], "termination iterations loglik null_loglik null_score_squares"
    )
    moves = abs(fit["outcome"]["escape"])
    statistics["separated"] = moves > 1e-3 * moves.max() if len(moves) else None
    statistics["baseline"] = _pick(kept["baseline"], "strata time log_hazard")
    return options, statistics | _pick(fit, "n_events") | _pick(kept, "concordance")


def _nls(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    problem, inputs = fit["problem"], fit["inputs"]
    function, shape = problem["function"], list(inputs["values"].shape)
    del shape[inputs["axis"]]
    options = _pick(problem, "tol max_iter") | _pick(function, "lower upper derivatives")
    options["parameters"] = list(function["names"])
    options["x"] = {
        "shape": shape,
        "rows_first": inputs["axis"] == 0,
        "labels": inputs["labels"] and list(inputs["labels"]),
        "is_pandas": inputs["is_pandas"],
    }
    statistics = _pick(fit["minimum"], "termination iterations rss")
    return options, statistics | {"unidentified": fit["lost"]}


def _kernel(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    rule = fit["rule"]
    method = "gasser_muller" if rule["degree"] < 0 else "local_polynomial"
    return _pick(rule, "kernel bandwidth") | {
        "method": method,
        "degree": max(rule["degree"], 0),
    }, {}


def _loess(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    return _pick(fit, "span degree surface iterations units"), {"robust_weights": fit["trust"]}


def _spline(fit: _Old, kept: _Old) -> tuple[_New, _New]:
    return _pick(fit, "penalty"), {}


_KINDS = {
    "ols": _ols,
    "gls": _gls,
    "glm": _glm,
    "robust": _robust,
    "quantile": _quantile,
    "ridge": _spectral,
    "pcr": _spectral,
    "lasso": _lasso,
    "cox": _cox,
    "nls": _nls,
    "kernel": _kernel,
    "loess": _loess,
    "spline": _spline,
}
