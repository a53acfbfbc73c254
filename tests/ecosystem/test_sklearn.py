from importlib.metadata import version

import numpy as np
import pytest
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import hatrix as hx
from support import close, simulate, wave

COMPLYING = [
    getattr(hx.sklearn, name)() for name in hx.sklearn.__all__ if name != "SmoothingSpline"
]


# The checks use separated and collinear data, about which hatrix rightly warns.
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("estimator", COMPLYING, ids=repr)
def test_check_estimator(estimator):
    results = check_estimator(estimator, on_fail=None)
    failed = {
        x["check_name"]: str(x["exception"])[:300] for x in results if x["status"] == "failed"
    }
    if version("scikit-learn").startswith("1.6.") and hasattr(estimator, "predict_proba"):
        # That release gives a binary classifier other labels for each of the two fits.
        failed.pop("check_sample_weight_equivalence_on_dense_data", None)
    assert failed == {}


def test_a_search_agrees_with_scikit_learn():
    x, y = simulate(80, 6)
    pairs = [
        (hx.sklearn.Ridge(), linear_model.Ridge()),
        (hx.sklearn.Lasso(), linear_model.Lasso(tol=1e-12)),
    ]
    for ours, theirs in pairs:
        searches = [
            GridSearchCV(
                make_pipeline(StandardScaler(), model),
                {f"{type(model).__name__.lower()}__{name}": [0.1, 1]},
            ).fit(x, y)
            for model, name in ((ours, "penalty"), (theirs, "alpha"))
        ]
        close(*(search.cv_results_["mean_test_score"] for search in searches), 1e-6)


def test_the_lasso_takes_an_encoder_s_sparse_matrix(mtcars):
    x, models = (
        mtcars[["cyl", "carb"]],
        [hx.sklearn.Lasso(0.3, standardize=False), linear_model.Lasso(0.3, tol=1e-12)],
    )
    fitted = (make_pipeline(OneHotEncoder(), m).fit(x, mtcars.mpg).predict(x) for m in models)
    close(*fitted, 1e-6)


def test_results_keep_names(mtcars):
    x = mtcars[["wt", "hp"]]
    model = hx.sklearn.LogisticRegression().fit(x, np.where(mtcars.am, "manual", "automatic"))
    theirs = linear_model.LogisticRegression(C=1e15, solver="newton-cholesky", tol=1e-12).fit(
        x, mtcars.am
    )
    close(model.predict_proba(x), theirs.predict_proba(x), 1e-6, 1e-12)
    close(np.exp(model.predict_log_proba(x)), theirs.predict_proba(x), 1e-6, 1e-12)
    assert model.result_.names == ["Intercept", "wt", "hp"]


def test_the_spline_is_searched():
    x, y = wave(200)
    search = GridSearchCV(hx.sklearn.SmoothingSpline(), {"df": [2.5, 9]}).fit(x[:, None], y)
    assert search.best_params_ == {"df": 9}
    close(search.best_estimator_.result_.df, 9, 1e-6)
