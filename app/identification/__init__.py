"""From a log of a machine's inputs and outputs to a plant."""

from typing import Any

import numpy as np

from sparsecmd.common.settings import Progress, silent
from sparsecmd.identification.assembly import assemble
from sparsecmd.identification.estimation import estimate_output, for_simulation, share_delay
from sparsecmd.identification.excitation import check_excitation, check_response, doubts
from sparsecmd.identification.formulas import formula
from sparsecmd.identification.log import Columns, read_log
from sparsecmd.identification.record import records_of
from sparsecmd.identification.result import Identification
from sparsecmd.identification.rivals import at_least_as_good_as_arx
from sparsecmd.identification.stuck import without_stuck_start
from sparsecmd.identification.validation import fit_percent, held_out_errors

__all__ = ["Identification", "identify"]


def identify(
    log: Any,
    *,
    inputs: Columns = (),
    columns: Columns = (),
    time: str | int | None = None,
    time_unit: str | None = None,
    progress: Progress = silent,
) -> Identification:
    """Fits a plant of low order to a log, with its dead time, integrators and operating point.

    The plant also has `noise` and `model_lag`, from which the default feedback is designed.

    Parameters
    ----------
    log : path, DataFrame, dict of columns, array, or a tuple of arrays (t, u, y)
        Each input is taken to hold its value until the next row.
    inputs, columns
        The input columns and the output columns, by name or by number from 1. Not for (t, u, y).
    time, time_unit
        As for `load_reference`.
    progress : callable, optional
        Called with a stage's name and the fraction finished.

    Raises
    ------
    InputError
        If the log cannot be read or does not excite the machine enough. It says what test to run.

    Examples
    --------
    >>> from sparsecmd.cli.examples import examples_folder
    >>> log = examples_folder() / "heater" / "log.csv"
    >>> found = identify(log, inputs="power", columns="temperature")
    >>> found.plant.order, round(found.plant.delay)
    (1, 12)
    """
    whole = read_log(log, inputs, columns, time=time, time_unit=time_unit)
    check_excitation(whole)
    data = without_stuck_start(whole)
    records = records_of(data)
    estimates = []
    for i, (name, record) in enumerate(zip(data.output_names, records, strict=True)):
        progress(f"fitting {name}", 0.9 * i / len(records))
        estimate = estimate_output(record)
        check_response(name, estimate)
        estimates.append(at_least_as_good_as_arx(estimate))
    estimates = [for_simulation(estimate, nonlinear=data is not whole) for estimate in share_delay(estimates)]

    used = records[0].used
    errors = np.column_stack(list(map(held_out_errors, estimates)))[used]
    measured = np.column_stack([record.y for record in records])[used] + data.y[0]
    fit = tuple(map(fit_percent, errors.T, measured.T))
    return Identification(
        plant=assemble(data, estimates),
        fit=fit,
        rms_error=tuple(np.sqrt(np.nanmean(errors**2, axis=0)).tolist()),
        formulas=tuple(tuple(formula(one, j) for j in range(data.u.shape[1])) for one in estimates),
        notes=(*data.notes, *doubts(data, estimates, fit)),
        log=whole,
        t=records[0].clock[used],
        measured=measured,
        predicted=measured - errors,
    )
