"""Speed and memory, each as a ratio measured in this one run. Exits with 1 if a target is missed.

    python benchmarks/speed.py                       every row
    python benchmarks/speed.py l2 decode --plant motor
    python benchmarks/speed.py scaling --method eta --times uneven

The `lasso` row needs the `bench` extras. Times are CPU seconds on one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import argparse
import multiprocessing
import platform
import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal

from sparsecmd.common.arrays import Floats
from sparsecmd.common.codec.command import read_command
from sparsecmd.common.codec.methods import METHODS
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.common.dynamics.playback.splines import Splines
from sparsecmd.common.dynamics.references import Reference
from sparsecmd.transmitter.design import Design
from sparsecmd.transmitter.encoder import encode
from sparsecmd.transmitter.paper.dictionary import spline_stages
from sparsecmd.transmitter.paper.lasso import exact
from sparsecmd.transmitter.paper.lasso.dense import Dense
from sparsecmd.transmitter.paper.lasso.problem import LinearOperator, Solution, certify

PLANTS = {
    "lag": Plant([[0, 1], [-1, -2]], [[0], [1]], [[1, 0]]),
    "motor": Plant([[0, 1, 0], [0, -1.0865, 8487.2], [0, -9963.6, -1454545.5]], [0, 0, 363636.4], [1, 0, 0]),
}
SPACING = 0.1
RMS = 0.02  # of a reference whose standard deviation is 1
VERY_SPARSE, DENSE = 0.005, 0.25  # shares of nonzero coefficients
PEER_TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
GROWTH, MEMORY_LIMIT = 12, 1000  # times, for ten times the size; megabytes


class Row(NamedTuple):
    job: str
    figures: str
    target: str
    met: bool


def reference(count: int, uneven: bool = False) -> Reference:
    """Seeded noise through three lags of 2 s, so that every length is equally hard. `count` follow time 0."""
    random = np.random.default_rng(0)
    y = signal.lfilter([1], np.poly([0.95] * 3), np.append(0, random.standard_normal(count)))
    t = np.arange(count + 1) * SPACING
    jittered = t + np.append(0, random.uniform(-0.3, 0.3, count)) * SPACING * uneven
    return Reference(jittered, np.interp(jittered, t, y / y.std())[:, None])


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The least of several runs, so that compiling and loading are not counted."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        job()
        times.append(time.process_time() - began)
    return min(times)


def faster(job: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    figures = f"{ours * 1e3:.3g} ms; {peer} {theirs * 1e3:.0f} ms; {theirs / ours:.1f} times faster"
    return Row(job, figures, f"{target} times", theirs >= target * ours)


def lasso(name: str, options: argparse.Namespace) -> Iterator[Row]:
    samples = reference(2000)
    t, y = samples.t[1:], samples.y[1:, 0]
    gram = Splines(PLANTS[name], t).gram()

    def phi() -> LinearOperator:
        return exact.operator(spline_stages(Splines(PLANTS[name], t), t))

    def ours(kappa: float) -> Solution:
        return exact.solve(phi(), y, kappa)

    kappa = np.abs(gram @ y).max()
    for label, share in (("very sparse", VERY_SPARSE), ("dense", DENSE)):
        while (nonzeros := np.count_nonzero(ours(kappa).theta)) < share * len(y):
            kappa *= 0.8
        assert ours(kappa).converged
        # The dense G confirms it, as far as its own rounding allows on a plant with an integrator.
        assert certify(Dense(gram), y, kappa, ours(kappa).theta, 0).gap < 1e-4
        peer, theirs = fastest_peer(gram, phi(), y, kappa, options.patience)
        job = f"sparse, {name}, {label} ({nonzeros} of {len(y)})"
        yield faster(job, seconds(partial(ours, kappa)), peer, theirs, 10)


def fastest_peer(
    gram: Floats, phi: LinearOperator, y: Floats, kappa: float, patience: float
) -> tuple[str, float]:
    """The quickest single fit that reaches the gap, each peer at the loosest tolerance that does."""
    import celer
    import skglm
    from sklearn.linear_model import Lasso, LassoLars

    scale = np.linalg.norm(gram, axis=0).max()  # their thresholds assume columns of about unit length
    matrix = np.asfortranarray(gram / scale)
    shared: dict[str, Any] = {"alpha": kappa / scale / len(y), "fit_intercept": False, "max_iter": 10**6}
    peers = [
        ("LassoLars", [LassoLars(**shared, fit_path=False, precompute=False)]),
        ("LassoLars", [LassoLars(**shared, fit_path=False, precompute=True)]),
        ("celer", [celer.Lasso(**shared | {"max_iter": 1000}, tol=tol) for tol in PEER_TOLERANCES]),
        ("skglm", [skglm.Lasso(**shared, tol=tol * 100 * shared["alpha"]) for tol in PEER_TOLERANCES]),
        ("Lasso", [Lasso(**shared, tol=tol) for tol in PEER_TOLERANCES]),
    ]
    skglm.Lasso(1e-3, fit_intercept=False).fit(np.asfortranarray(np.eye(9)), np.arange(9.0))  # compiles it
    best = ("every peer fails or takes over", patience)
    for peer, models in peers:
        for model in models:
            with multiprocessing.get_context("fork").Pool(1) as pool:
                try:
                    took, theta = pool.apply_async(_fit, (model, matrix, y)).get(best[1] + 1)
                except multiprocessing.TimeoutError:
                    break
            if any(certify(form, y, kappa, theta / scale, 0).converged for form in (Dense(gram), phi)):
                best = (peer, took) if took < best[1] else best
                break
    return best


def _fit(model: Any, matrix: Floats, y: Floats) -> tuple[float, Floats]:
    warnings.simplefilter("ignore")
    return seconds(lambda: model.fit(matrix, y), 1), np.ravel(model.coef_)


def l2(name: str, options: argparse.Namespace) -> Iterator[Row]:
    samples = reference(5000)
    t, y = samples.t[1:], samples.y[1:]
    matrix = Splines(PLANTS[name], t).gram()
    mu = matrix[0, 0]
    matrix[np.diag_indices(len(t))] += mu

    def ours() -> Floats:
        return Splines(PLANTS[name], t).solve(y, mu)

    def theirs() -> Floats:
        return linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), y, check_finite=False)

    assert np.linalg.norm(matrix @ ours() - y) < 1e-6 * np.linalg.norm(y)
    yield faster(f"l2, {name}, N = {len(t)}", seconds(ours), "Cholesky", seconds(theirs, 2), 50)


def decode(name: str, options: argparse.Namespace) -> Iterator[Row]:
    plant, samples = PLANTS[name], reference(2000)
    t = np.linspace(0, samples.t[-1], 100_000)
    for method in options.method:
        command = encode(plant, samples, Design(method, rms=RMS, effort="fast"))
        u = command.playback.u(t)
        ours = seconds(lambda: read_command(plant, command.payload).playback.y(t))  # noqa: B023
        theirs = seconds(partial(signal.lsim, (plant.A, plant.B, plant.C, plant.D), u, t), 2)
        yield faster(f"decode {method}, {name}, {len(t)} points", ours, "lsim", theirs, 20)


def scaling(name: str, options: argparse.Namespace) -> Iterator[Row]:
    """With the settings given, at the largest size; `auto` has only goals."""
    for method in options.method:
        size = 10**5 if method in ("sparse", "auto") else 10**6
        yield from _growth(name, method, method == "auto", size, options.times)


def goals(name: str, options: argparse.Namespace) -> Iterator[Row]:
    """The paper's methods' goal search."""
    for method in options.method:
        if method != "auto":
            yield from _growth(name, method, True, 10**5, options.times)


def _growth(name: str, method: str, goal: bool, size: int, times: list[str]) -> Iterator[Row]:
    for spacing in times:
        # A spawned process would inherit this one's peak memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            small, large = (
                pool.submit(_cost, name, method, goal, count, spacing == "uneven").result()
                for count in (size // 10, size)
            )
        slower, larger = large[0] / small[0], large[1] / small[1]
        figures = f"{large[0]:.2f} s, {large[2]:.0f} MB; {slower:.1f} times the time, {larger:.1f} the memory"
        job = f"{method}{' --rms' * goal}, {name}, {spacing}, N = {size}"
        met = max(slower, larger) <= GROWTH and large[2] < MEMORY_LIMIT
        yield Row(job, figures, f"{GROWTH} times, {MEMORY_LIMIT} MB", met)


def _cost(name: str, method: str, goal: bool, count: int, uneven: bool) -> tuple[float, float, float]:
    """Seconds to encode and decode, the most bytes allocated, and the process's peak in megabytes."""
    plant, samples = PLANTS[name], reference(count, uneven)
    unit = float(Splines(plant, [SPACING]).gram()[0, 0])
    weight = {"sparse": {"kappa": 1e3 * unit}, "eta": {"nu": 0.01}}.get(method, {"mu": unit})
    step = 1e-6 / unit if method in ("l2", "sparse") else 0.01
    settings: dict[str, Any] = {"rms": RMS} if goal else {"step": step, **weight}
    job = partial(encode, plant, samples, Design(method, **settings))
    encode(plant, reference(1000, uneven), Design(method, **settings))  # loads the compiled kernels
    took = seconds(job, 1 if goal else 3)
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    tracemalloc.start()
    job()
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return took, allocated, resident


def start_up() -> Row:
    def wall(*words: str) -> float:
        began = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - began

    pairs = [(wall("-m", "sparsecmd", "--help"), wall("-c", "import scipy.linalg")) for _ in range(7)]
    ours, theirs = np.min(pairs, axis=0)
    return faster("sparsecmd --help", ours, "import scipy.linalg", theirs, 1)


def main() -> int:
    jobs = {job.__name__: job for job in (lasso, l2, decode, scaling, goals)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(jobs)}, help")
    parser.add_argument("--plant", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--method", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--times", nargs="+", choices=("even", "uneven"), default=["even", "uneven"])
    parser.add_argument("--patience", type=float, default=10, help="seconds that a peer may take over a fit")
    options = parser.parse_args()
    if unknown := set(options.rows) - {*jobs, "help"}:
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| job | measured | target | met |\n|---|---|---|---|")
    missed = 0
    for job in options.rows or [*jobs, "help"]:
        rows = (
            [start_up()]
            if job == "help"
            else (row for name in options.plant for row in jobs[job](name, options))
        )
        for row in rows:
            print(f"| {row.job} | {row.figures} | {row.target} | {'yes' if row.met else 'NO'} |", flush=True)
            missed += not row.met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
