"""What `identify` returns."""

from dataclasses import dataclass, field
from typing import Any

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.plant import Plant
from sparsecmd.identification.log import Log


@dataclass(frozen=True, eq=False)
class Identification:
    """A plant that was fitted to a log, and how well it predicts rows that the fit left out.

    Attributes
    ----------
    plant : Plant
    fit : tuple of float
        For each output, 100 (1 - ‖error‖ / ‖y - mean‖) on held-out rows. 100 is perfect.
    rms_error : tuple of float
        The same error in each output's own units.
    formulas : tuple of tuple of str
        The transfer function to each output from each input, without the dead time.
    notes : tuple of str
        What was chosen or skipped, and what to distrust.
    log : Log
    t, measured, predicted : (N,), (N, outputs) and (N, outputs) arrays
        The held-out prediction beside the log, at the times of the fit. It is NaN where the initial
        state was fitted.
    """

    plant: Plant
    fit: tuple[float, ...]
    rms_error: tuple[float, ...]
    formulas: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...]
    log: Log = field(repr=False)
    t: Floats = field(repr=False)
    measured: Floats = field(repr=False)
    predicted: Floats = field(repr=False)

    def tables(self) -> list[tuple[str, tuple[str, ...], list[tuple[object, ...]]]]:
        """The caption, header and rows of each table for people."""
        plant = self.plant
        inputs = self.log.input_names
        outputs = self.log.output_names
        dead_time = f", {plant.delay:.4g} s late" if plant.delay else ""
        paths: list[tuple[object, ...]] = [
            (output, name, text + dead_time)
            for output, row in zip(outputs, self.formulas, strict=True)
            for name, text in zip(inputs, row, strict=True)
            if text != "0"
        ]
        fits = zip(outputs, (round(fit, 1) for fit in self.fit), self.rms_error, strict=True)
        trust = zip(outputs, plant.noise.tolist(), plant.model_lag.tolist(), strict=True)
        rest = plant.operating_point
        levels = zip(inputs + outputs, [*rest.u.tolist(), *plant.output(rest).tolist()], strict=True)
        return [
            ("Fit on held-out rows", ("output", "held-out fit, %", "rms error"), list(fits)),
            ("Transfer functions", ("to", "from", "transfer function"), paths),
            ("Operating point", ("signal", "operating point"), list(levels)),
            ("What feedback allows for", ("output", "noise", "lag that the model may lack, s"), list(trust)),
        ]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "inputs": list(self.log.input_names),
            "outputs": list(self.log.output_names),
            "samples": len(self.log.t),
            "duration": float(self.log.t[-1]),
            "order": self.plant.order,
            "delay": self.plant.delay,
            "fit": list(self.fit),
            "rms_error": list(self.rms_error),
            "formulas": [list(row) for row in self.formulas],
            "plant": self.plant.stated,
            "notes": list(self.notes),
        }
