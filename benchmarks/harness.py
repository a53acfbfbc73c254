"""Times hatrix beside its peers, in alternating rounds on the same data."""

import ctypes
import gc
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pytest

# BLAS and OpenMP threads spin for a while after a call. Each contestant waits them out.
SETTLE_SECONDS = 0.25
# A peer that takes longer than this needs no run to warm up.
LONG_SECONDS = 3
_R_LOOP = "i <- file('stdin', 'r'); while (length(l <- readLines(i, 1))) eval(parse(text = l))"


orders = pytest.mark.parametrize("order", ["C", "F"])


def correlated(n: int, p: int, order: str = "C") -> tuple[np.ndarray, np.random.Generator]:
    """Standard normal columns with correlation 0.5, and the generator for what comes next."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, p))
    x += rng.standard_normal((n, 1))
    x *= np.sqrt(0.5)
    return np.asarray(x, order=order), rng


def with_ones(x: np.ndarray) -> np.ndarray:
    """Peers that need an intercept column get it ready-made, outside their timing."""
    design = np.ones((len(x), x.shape[1] + 1), order="F" if np.isfortran(x) else "C")
    design[:, 1:] = x
    return design


@dataclass
class Peer:
    """`call` returns the numbers that must agree with hatrix's, or the first of them."""

    name: str
    call: Callable[[], Any]
    rounds: int = 100  # at most; fewer for a slow peer that is only reported
    rtol: float = 1e-6

    def run(self) -> tuple[float, np.ndarray]:
        start = time.perf_counter()
        answer = self.call()
        return time.perf_counter() - start, np.asarray(answer)


def with_errors(model: Callable[..., Any], *inputs: Any, **options: Any) -> Callable[[], Any]:
    """A hatrix call that gives the coefficients, then their standard errors."""

    def call() -> np.ndarray:
        fit = model(*inputs, **options)
        return np.r_[fit.coef, fit.se]

    return call


def estimator(name: str, model: Any, x: Any, y: Any, **options: Any) -> Peer:
    """A peer with scikit-learn's interface."""
    return Peer(name, lambda: np.r_[model.fit(x, y).intercept_, model.coef_.ravel()], **options)


def estimates(result: Any) -> np.ndarray:
    """Of a statsmodels result."""
    return np.r_[result.params, result.bse]


class RSession:
    """One R process, which holds the data and times its own calls."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process = subprocess.Popen(
            ["Rscript", "-e", _R_LOOP],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def evaluate(self, code: str) -> np.ndarray:
        assert self._process.stdin
        assert self._process.stdout
        print(
            f"cat(sprintf('%.17g', {{{code}}}), '\\n'); flush(stdout())",
            file=self._process.stdin,
            flush=True,
        )
        reply = self._process.stdout.readline()
        if not reply:
            raise RuntimeError(f"R stopped on: {code}")
        return np.array(reply.split(), float)

    def send(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            path = self._folder / name
            np.asarray(array, float).T.tofile(path)
            shape = f"; dim({name}) <- c{array.shape}" if array.ndim == 2 else ""
            self.evaluate(f"{name} <- readBin('{path}', 'double', {array.size}){shape}; 0")
            path.unlink()

    def peer(self, name: str, code: str, **options: Any) -> Peer:
        elapsed = "as.numeric(Sys.time() - start, units = 'secs')"
        timed = f"gc(); start <- Sys.time(); answer <- {{{code}}}; c({elapsed}, answer)"
        return SelfTimedPeer(name, lambda: self.evaluate(timed), **options)

    def close(self) -> None:
        self._process.communicate()


class SelfTimedPeer(Peer):
    """In another process. `call` returns its own time, and then its answer."""

    def run(self) -> tuple[float, np.ndarray]:
        reply = self.call()
        return reply[0], reply[1:]


def peak_extra_bytes(call: Callable[[], Any]) -> int:
    """How far the resident size rises during the call (Linux with glibc)."""

    def status(field: str) -> int:
        return 1024 * int(
            re.findall(field + r":\s+(\d+)", Path("/proc/self/status").read_text())[0]
        )

    gc.collect()
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return max(status("VmHWM") - before, 0)


def race(
    benchmark: Any,
    workload: str,
    ours: Callable[[], Any],
    peers: list[Peer],
    *,
    target: float | None = None,
    rounds: int = 7,
    calls: int = 1,
    error: Callable[[np.ndarray], float] | None = None,
) -> None:
    """Check that the answers agree, then time them. Each callable makes `calls` fits.

    Where peers approximate, `error` measures each answer instead, and that is reported.
    """
    answer = np.asarray(ours())
    errors = {"hatrix": float(error(answer))} if error else {}
    times: dict[str, list[float]] = {peer.name: [] for peer in peers}
    for peer in peers:
        seconds, theirs = peer.run()
        if error:
            errors[peer.name] = float(error(theirs))
        else:
            atol = 1e-3 * peer.rtol * np.abs(theirs).max()
            np.testing.assert_allclose(
                answer[: len(theirs)], theirs, peer.rtol, atol, err_msg=peer.name
            )
        if peer.rounds == 1 or seconds > LONG_SECONDS:
            times[peer.name].append(seconds)

    def run_peers() -> None:
        for peer in peers:
            if len(times[peer.name]) < peer.rounds:
                time.sleep(SETTLE_SECONDS)
                times[peer.name].append(peer.run()[0])
        time.sleep(SETTLE_SECONDS)

    benchmark.pedantic(ours, setup=run_peers, rounds=rounds)
    benchmark.extra_info.update(
        workload=workload,
        target=target,
        calls=calls,
        errors=errors,
        memory=peak_extra_bytes(ours),
        peers=[(peer.name, statistics.median(times[peer.name])) for peer in peers],
    )


def alone(benchmark: Any, workload: str, ours: Callable[[], Any]) -> None:
    """One run of a long workload that has no peer gives both its time and its memory."""
    facts = benchmark.extra_info

    def timed() -> None:
        facts["seconds"] = Peer("hatrix", ours).run()[0]

    memory = benchmark.pedantic(peak_extra_bytes, (timed,))
    facts.update(workload=workload, calls=1, memory=memory, peers=[])
