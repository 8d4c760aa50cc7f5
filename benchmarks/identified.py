"""`identify` on random machines, and machines that are flown from a log alone. Exits with 1 on a miss.

python benchmarks/identified.py               every job; `outside` and `crazyflie` need the `bench` extra
python benchmarks/identified.py random marine
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

import itertools
import sys
from pathlib import Path

import numpy as np

from sparsecmd import Controller, InputError, identify

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))  # the tests' machines

SEEDS = (1, 2)
LOGS = (0, 1)  # the seeds of each machine's step tests
BOUND = 1.25  # times the tolerance
CAR_SPEEDS = (8, 12, 20, 25, 35)  # m/s; it is logged at 15


def random_machines() -> bool:
    """Every shape with every habit of a log. The error is that of the frequency response."""
    from machine_logs import HABITS, SHAPES, RandomLog

    errors, right_orders = [], 0
    for shape, habit, seed in itertools.product(SHAPES, HABITS, SEEDS):
        case = RandomLog(shape, habit, seed)
        try:
            plant = identify(case.log).plant
        except InputError as error:
            print(f"{shape}, {habit}, seed {seed}: {error}")
            errors.append(1.0)
            continue
        errors.append(case.error(plant))
        right_orders += plant.order == len(case.system[0])
        if errors[-1] > 0.1 or plant.order != len(case.system[0]):
            print(f"{shape}, {habit}, seed {seed}: order {plant.order}, error {errors[-1]:.1%}")
    median, most, worst = np.quantile(errors, [0.5, 0.9, 1])
    print(f"the true order in {right_orders} of {len(errors)} logs")
    print(f"error: median {median:.1%}, 90th percentile {most:.1%}, worst {worst:.1%}")
    return bool(most < 0.1 and right_orders >= 0.9 * len(errors))


def crazyflie() -> bool:
    """Logs 30 s of set-point steps, and flies the figure of eight by position set-points alone."""
    from machine_logs import logged, steps
    from outside_machines import Crazyflie, Machine, fly

    class BySetPoints(Crazyflie):
        take = Machine.take

    machine = Crazyflie()
    moves = steps(np.random.default_rng(0), np.arange(3000) / machine.rate, hold=2.5, inputs=3)
    found = identify(logged(machine, machine.output() + 0.25 * moves))
    command, errors = fly(BySetPoints(), found)
    bound = Crazyflie().uncompressed_error() + machine.tolerance
    print(
        f"Crazyflie: order {found.plant.order}, held-out fit {np.round(found.fit, 1)} %, {command.bits} bits"
    )
    print(f"largest error {errors.round(3)} m, bound {bound.round(3)} m")
    return bool((errors <= bound).all())


def flights(kind, plants: dict[str, dict]) -> bool:
    """Prints the largest error on each plant, in tolerances, with default settings."""
    errors = {name: kind().error(plant) for name, plant in plants.items()}
    figures = ", ".join(f"{error:.2f} from {name}" for name, error in errors.items())
    met = max(errors.values()) <= BOUND
    print(f"{kind.__name__:16} {figures}{'' if met else '  MISSED'}", flush=True)
    return met


def from_logs(kind) -> dict[str, dict]:
    return {f"log {seed + 1}": kind.identified(seed) for seed in LOGS}


def marine() -> bool:
    from marine_machines import MARINE

    met = [flights(kind, from_logs(kind) | {"its Jacobian": kind.jacobian()}) for kind in MARINE]
    return all(met)


def outside() -> bool:
    """At other speeds than its log's, the car must keep off its steering's limits, or open the loop."""
    from logged_machines import OUTSIDE, Car

    met = [flights(kind, from_logs(kind)) for kind in OUTSIDE]
    plant = Car.identified()
    for speed in CAR_SPEEDS:
        car = Car(speed)
        controller = Controller(plant, car.rate)
        error, u, state = car.fly(controller, car.command(plant))
        peak = np.abs(u).max() / plant["u_max"]
        status = controller.status()
        met.append(status.loop_open or peak < 1)
        figures = f"{error[0]:.2f}, steering up to {peak:.0%} of its limit, {state}"
        figures += f", within_tolerance {status.within_tolerance}"
        print(f"Car at {speed:2} m/s    {figures}{'' if met[-1] else '  MISSED'}")
    return all(met)


JOBS = {"random": random_machines, "marine": marine, "outside": outside, "crazyflie": crazyflie}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(JOBS):
        sys.exit(f"there is no job {min(unknown)!r}; choose from {', '.join(JOBS)}")
    met = [JOBS[name]() for name in sys.argv[1:] or JOBS]
    sys.exit(not all(met))
