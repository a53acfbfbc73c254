"""Threads, fork, Ctrl-C, memory, instruction sets and import."""

import os
import pickle
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hatrix as hx
from hatrix._threads import _cgroup_limits
from support import simulate

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork or /proc")


def run(code, **environment):
    """Run a fresh interpreter. The time limit only turns a hang into a failure."""
    kept = {k: v for k, v in os.environ.items() if not k.endswith("NUM_THREADS")}
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, env=kept | environment, capture_output=True, text=True, timeout=300
    )
    return done.stdout.strip() if done.returncode == 0 else done.stderr


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "qr"}, {"cov": "HC3"}, {"cov": "HAC"}, {"cov": "CR1"}, {"cov": "CR2"}],
    ids=str,
)
def test_results_are_the_same_bits_at_any_thread_count(options):
    x, y = simulate(60_000, 20)
    cluster = np.arange(60_000) % 300 if "CR" in options.get("cov", "") else None
    results = set()
    for count in (1, 2, 7):
        with hx.threads(count):
            fit = hx.ols(x, y, cluster=cluster, **options)
            results.add(fit.coef.tobytes() + fit.vcov.tobytes() + fit.fitted.tobytes())
    assert len(results) == 1


def test_fits_from_several_threads():
    x, y = simulate(50_000, 10)
    with ThreadPoolExecutor(6) as pool:
        results = set(pool.map(lambda _: hx.ols(x, y, cov="HC1").se.tobytes(), range(24)))
    assert results == {hx.ols(x, y, cov="HC1").se.tobytes()}


@linux_only
def test_a_forked_pool_after_a_fit():
    code = """
        import multiprocessing, numpy as np, hatrix as hx
        x = np.random.default_rng(0).standard_normal((200_000, 11))
        def fit(_):
            return hx.ols(x[:, 1:], x[:, 0], cov="HC3").se.tobytes()
        first = fit(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(set(pool.map(fit, range(4))) == {first})
    """
    assert run(code, HATRIX_NUM_THREADS="4") == "True"


@linux_only
@pytest.mark.parametrize("threads", ["1", "3"])
def test_ctrl_c_stops_a_fit_that_would_take_hours(threads):
    # The timer is a Python thread, so it fires only if the kernel has released the GIL.
    code = """
        import os, signal, threading, numpy as np, hatrix as hx
        signal.signal(signal.SIGINT, signal.default_int_handler)
        x = np.broadcast_to(np.arange(400.0), (2 * 10**9, 400))
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            hx.ols(x, x[:, 0])
        except KeyboardInterrupt:
            print(hx.ols([1, 2, 3], [2, 4, 6]).coef[1])
    """
    assert run(code, HATRIX_NUM_THREADS=threads) == "2.0"


@linux_only
@pytest.mark.parametrize(
    "call", ["x, y, cov='HC3'", "x, y, method='qr'", "'y ~ .', frame, cov='HC3'"]
)
def test_extra_memory_is_under_a_quarter_of_float32_x(call):
    code = f"""
        import re, numpy as np, pandas as pd, hatrix as hx
        def status(name):
            return 1024 * int(re.search(name + r":\\s+(\\d+)", open("/proc/self/status").read())[1])
        table = np.random.default_rng(0).standard_normal((1_000_000, 51), np.float32)
        x, y = table[:, :50], table[:, 50]
        frame = pd.DataFrame(table, columns=[*(f"x{{j}}" for j in range(50)), "y"], copy=False)
        hx.ols("y ~ x1", frame[:99]).pvalue
        before = status("VmRSS")
        hx.ols({call}).pvalue
        print((status("VmHWM") - before) / x.nbytes)
    """
    assert float(run(code, HATRIX_NUM_THREADS="2")) < 0.25


def test_import_loads_numpy_and_one_core_only():
    code = """
        import sys, hatrix
        heavy = {"scipy", "pandas", "formulaic", "narwhals", "tqdm"} & set(sys.modules)
        print(*heavy, *(name for name in sys.modules if name.startswith("hatrix._core")))
    """
    assert run(code, HATRIX_ISA="baseline") == "hatrix._core_baseline"
    assert "HATRIX_ISA=pentium cannot run here" in run(code, HATRIX_ISA="pentium")


def test_thread_settings():
    code = "import hatrix as hx; print(hx.get_threads())"
    assert run(code, HATRIX_NUM_THREADS="5", OMP_NUM_THREADS="1") == "5"
    assert run(code, OMP_NUM_THREADS="1,4") == "1"
    assert "HATRIX_NUM_THREADS must be a whole number" in run(code, HATRIX_NUM_THREADS="many")
    for bad in (0, -1, 1.5, True):
        with pytest.raises(ValueError, match="whole number"):
            hx.set_threads(bad)


@linux_only
def test_affinity_limits_threads():
    pin = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    assert run(f"{pin}; import hatrix as hx; print(hx.get_threads())") == "1"


def test_cgroup_quotas(tmp_path):
    files = {
        "table": "0::/outer/inner\n3:cpu,cpuacct:/old\n",
        "cpu.max": "max 100000",
        "outer/cpu.max": "250000 100000",
        "outer/inner/cpu.max": "800000 100000",
        "cpu/old/cpu.cfs_quota_us": "50000",
        "cpu/old/cpu.cfs_period_us": "100000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(_cgroup_limits(str(tmp_path), str(tmp_path / "table"))) == [1, 3, 8]


@linux_only
@pytest.mark.parametrize(
    "call", ["bootstrap(hx.ols(x, y)", "bootstrap(hx.robust(x, y)", "permutation_test(hx.ols(x, y)"]
)
def test_ctrl_c_stops_resampling(call):
    code = f"""
        import os, signal, threading, numpy as np, hatrix as hx
        signal.signal(signal.SIGINT, signal.default_int_handler)
        x, y = np.random.default_rng(0).standard_normal((2, 1_000_000))
        threading.Timer(1.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            hx.{call}, n_resamples=10**7)
        except KeyboardInterrupt:
            print("stopped")
    """
    assert run(code) == "stopped"


def test_a_fit_unpickled_at_odd_addresses(mtcars):
    """As Dask's workers receive them. UBSan sees the fault where x86 forgives it."""
    data = mtcars.assign(mpg=mtcars.mpg.mask(mtcars.hp > 300))
    fit = hx.glm("mpg ~ wt + C(cyl)", data, family="gamma", weights="hp", offset=data.am / 99)
    buffers = []
    pickled = pickle.dumps(fit, 5, buffer_callback=buffers.append)
    moved = pickle.loads(pickled, buffers=[memoryview(b"." + x.raw())[1:] for x in buffers])
    assert not moved.coef.flags.aligned
    for use in (
        lambda x: x.with_cov("HC3").se,
        lambda x: x.predict_interval(data, offset=0),
        lambda x: x.anova(),
        lambda x: hx.bootstrap(x, "bayesian", 20, seed=1).draws,
    ):
        np.testing.assert_array_equal(use(moved), use(fit))


@pytest.mark.parametrize("work", ["hx.bootstrap(fit, n_resamples=10**5)", "hx.lasso(X, y)"])
def test_exit_while_a_daemon_thread_fits(work):
    code = f"""if True:
        import threading, time, numpy as np, hatrix as hx
        X = np.random.default_rng(0).normal(size=(50_000, 20))
        fit, y, started = hx.ols(X[:, 1:], X[:, 0]), X.sum(axis=1), threading.Event()
        hx.bootstrap(fit, n_resamples=2), hx.lasso(X[:99], y[:99])
        def work():
            started.set()
            while True:
                {work}
        threading.Thread(target=work, daemon=True).start()
        started.wait()
        time.sleep(0.3)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("model", [hx.ols, hx.ridge, hx.robust, hx.glm])
def test_one_seed_gives_the_same_bits_wherever_memory_lies(model):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(301, 3))
    y, draws, ballast = X[:, 0] + rng.normal(size=301), set(), []
    for _ in range(20):
        ballast.append(np.empty(rng.integers(10, 700)))
        draws.add(hx.bootstrap(model(X, y), "bayesian", 5, seed=1).draws.tobytes())
    assert len(draws) == 1
