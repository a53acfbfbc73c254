"""Each limit in docs/limits.md is refused before its memory is taken."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, numpy as np, pandas, scipy.linalg, scipy.special, scipy.optimize, hatrix as hx
hx.set_threads(1)
rng = np.random.default_rng(0)
x, y = rng.random((2, 30_000))
fit, cox = hx.ols("y ~ x", dict(x=x, y=y)), hx.cox(x, y, event=x > 0.2)
wide = lambda n, p: np.broadcast_to(1.0, (n, p))
cases = {
    "columns": lambda: hx.ols(wide(30_000, 10_001), y),
    "lasso": lambda: hx.lasso(wide(9, 5_000_001), y[:9]),
    "levels": lambda: hx.ols("y ~ f", dict(y=y, f=[f"id{k}" for k in range(30_000)])),
    "vcov": lambda: hx.ridge(rng.random((3, 20_001)), y[:3], penalty=1).vcov,
    "sigma": lambda: hx.gls(x, y, sigma=wide(30_000, 30_000)),
    "freq": lambda: hx.quantile(x, y, freq=np.full(30_000, 10**5)),
    "resamples": lambda: hx.bootstrap(fit, n_resamples=10**10),
    "groups": lambda: hx.fit_groups(wide(30_000, 9000), y, by=np.arange(30_000)),
    "curves": lambda: cox.survival(x, y),
    "loess": lambda: hx.loess(rng.random((50, 5)), y[:50]),
}
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)
for name, call in cases.items():
    try:
        call()
    except hx.DataError as error:
        print(name, error)
"""
MESSAGES = {
    "columns": "10,000",
    "lasso": "limit",
    "levels": "identifier",
    "vcov": "20,000",
    "sigma": "20,000",
    "freq": "100,000,000",
    "resamples": "200,000,000",
    "groups": "200,000,000",
    "curves": "200,000,000",
    "loess": "at most 4",
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is read from /proc")
def test_refusals_under_a_memory_cap():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = dict(line.split(" ", 1) for line in done.stdout.splitlines())
    assert [name for name, text in MESSAGES.items() if text not in lines.get(name, "")] == []
