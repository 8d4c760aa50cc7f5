"""How far `auto` is from Shannon's rate-distortion limit on Gaussian sources.

    python benchmarks/shannon.py [SEEDS]

No code can describe a Gaussian vector within a mean squared error D in fewer bits, on average, than reverse
water-filling over the eigenvalues of its covariance gives (Cover and Thomas, Elements of Information Theory,
section 10.3.3). That limit assumes that both ends know the covariance. `auto` is told nothing, pays for its
header, and is scored on the output of the paper's plant.
"""

import sys

import numpy as np
from scipy.optimize import brentq
from scipy.stats import gmean

from sparsecmd import Plant, decode, encode

PLANT = Plant.from_transfer_function([1], [1, 2, 1])
TIMES = np.arange(1000.0)
ERRORS = (0.1, 0.03)  # RMS, of the source's standard deviation
# The correlation of two samples that are `lag` correlation times apart, and that time in seconds.
SOURCES = {
    "rough (Gauss-Markov)": (lambda lag: np.exp(-lag), 200),
    "once differentiable (Matérn 3/2)": (lambda lag: (1 + lag) * np.exp(-lag), 20),
    "twice differentiable (Matérn 5/2)": (lambda lag: (1 + lag + lag**2 / 3) * np.exp(-lag), 10),
    "smooth (squared exponential)": (lambda lag: np.exp(-(lag**2) / 2), 15),
}


def limit(variances, rms):
    """The fewest bits for independent Gaussians of these variances, within this RMS error over them all."""
    level = brentq(lambda level: np.minimum(variances, level).mean() - rms**2, 0, variances.max())
    return np.log2(np.maximum(variances, level) / level).sum() / 2


def bits(y, rms):
    command = encode(PLANT, (TIMES, y), rms=rms, between="free")
    assert np.sqrt(np.mean((decode(PLANT, command.payload).y(TIMES)[:, 0] - y) ** 2)) <= rms
    return command.bits


def main(seeds):
    ratios = []
    for name, (correlation, seconds) in SOURCES.items():
        variances, axes = np.linalg.eigh(correlation(np.abs(TIMES[:, None] - TIMES) / seconds))
        variances = np.maximum(variances, 0)
        noise = np.random.default_rng(0).standard_normal((seeds, len(TIMES)))
        for rms in ERRORS:
            ours = np.mean([bits(y, rms) for y in (noise * np.sqrt(variances)) @ axes.T])
            least = limit(variances, rms)
            ratios.append(ours / least)
            print(
                f"{name:36} rms {rms:<5} {ours:6.0f} bits, limit {least:6.0f}: {ratios[-1]:.2f}", flush=True
            )
    print(f"geometric mean {gmean(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
