"""Compile the encoder now, so that the first `encode` need not.

Installing does this. After a change of numba or of processor, do it again.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np

from sparsecmd.api import compare, encode
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.transmitter.kernel_cache import KernelCache

EXAMPLE = "sparsecmd precompile"

# The lasso's product is compiled for each size of plant, so these are the usual ones: channels, and
# states per channel. Any other takes about a second, once.
SIZES = ((1, 1), (1, 2), (1, 3), (1, 4), (2, 1), (2, 2), (3, 1), (3, 2))
TIMES = np.linspace(0, 30, 120)  # enough samples that the lasso leaves its dense form


def lags(channels: int, order: int) -> Plant:
    """1/(s + 1)^order on each channel."""
    A = np.eye(order, k=1) - np.eye(order)
    B = np.eye(order)[:, -1:]
    C = np.eye(order)[:1]
    each = np.eye(channels)
    return Plant(np.kron(each, A), np.kron(each, B), np.kron(each, C))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def main(args: argparse.Namespace) -> int:
    compile_kernels()
    return 0


def compile_kernels(folder: str | None = None) -> None:
    """Runs small jobs that between them use every kernel. The build ships the copies made in `folder`."""
    wave = 1 - np.cos(TIMES / 3)
    for channels, order in SIZES:
        reference = TIMES, np.column_stack([wave] * channels)
        encode(lags(channels, order), reference, method="sparse", kappa=0.01, step=0.1)
    compare(lags(1, 2), (TIMES, wave), method="auto", rms=0.02)
    if folder:
        Path(folder).mkdir(parents=True)
        for path in KernelCache.used:
            shutil.copy(path, folder)


if __name__ == "__main__":
    compile_kernels()
