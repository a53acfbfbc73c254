"""The schemes that draw a new response match the true spread of a quantile fit."""

import numpy as np
import pytest

import hatrix as hx


@pytest.mark.parametrize(("method", "q"), [("wild", 0.5), ("residual", 0.5), ("residual", 0.75)])
def test_errors_when_the_fit_passes_through_many_rows(method, q):
    rng = np.random.default_rng(1)
    x, weights = rng.standard_normal((45, 6)), rng.uniform(1, 4, 45)
    noise = rng.standard_normal((200, 45)) / weights
    fits = [hx.quantile(x, y, q=q, weights=weights) for y in noise]
    errors = [hx.bootstrap(fit, method, 50, seed).se for seed, fit in enumerate(fits[:50])]
    spread = np.std([fit.coef for fit in fits], axis=0)
    assert np.mean(errors) == pytest.approx(spread.mean(), rel=0.12)
