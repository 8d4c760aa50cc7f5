"""Aiming a design so that the output comes to rest at the last sample.

A spline's input returns to its starting value at the last knot. So an output that needs another input to
hold it is already falling away when the receiver's stop begins, and no finer step mends that. The
design's last few values must allow for it. Their change d minimises

    |what d adds to the output at the samples|^2,   with |output - last sample| <= a bound after the end.

The output is linear in d, through the stop as well, as long as the stop meets no limit.
"""

from dataclasses import replace

import numpy as np

from sparsecmd.common.arrays import Floats
from sparsecmd.common.dynamics.numerics.least_squares import least_squares_within
from sparsecmd.transmitter.paper.trial import StepTrial, WeightedFit

LAST_KNOTS = 4  # two set the final level and speed, and two more keep the change from spreading back
BOUNDS = (0.5, 0.75, 1.0)  # in tolerances: the least that can be kept, since the quantiser needs the rest
PROBES = 32  # instants until the plan ends, and as many until its stop does
RIDGE = 1e-3  # tolerances a step; it settles values that no sample sees


def aimed(trial: StepTrial) -> WeightedFit | None:
    """The trial's fit with its end changed, or None if no such change brings it to rest."""
    fit = trial.fit
    problem = fit.designer.problem
    plan = fit.designer.play(fit.coefficients, fit.weight)
    end = problem.clock[-1]
    after = np.append(np.linspace(end, plan.duration, PROBES), np.linspace(end, plan.rest_time, PROBES))

    def output(values: Floats) -> Floats:
        """Less the last sample and in tolerances: at the samples, and then after the end."""
        y = fit.designer.play(values, fit.weight).y(np.append(problem.clock, after))
        return ((y - problem.task.y[-1]) / problem.goal.tolerance).ravel()

    size = fit.coefficients.size
    count = fit.coefficients[-LAST_KNOTS:].size
    moves = np.eye(count, size, size - count).reshape(count, *fit.coefficients.shape) * trial.steps
    unchanged = output(fit.coefficients)
    responses = np.column_stack([output(fit.coefficients + move) - unchanged for move in moves])
    at_samples, at_rest = np.split(responses, [problem.task.y.size])
    miss = unchanged[len(at_samples) :]
    cost = np.vstack([at_samples, RIDGE * np.eye(count)])
    for bound in BOUNDS:
        room = np.append(bound - miss, bound + miss)
        amounts = least_squares_within(cost, np.zeros(len(cost)), np.vstack([at_rest, -at_rest]), room)
        if amounts is not None:
            return replace(fit, adjustment=np.tensordot(amounts, moves, 1))
    return None
