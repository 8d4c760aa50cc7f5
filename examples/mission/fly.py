"""A survey goes over an acoustic link to a vehicle in a current, takes one edit on the way, and reports back.

    python examples/mission/fly.py [--out DIR]

It starts `sparsecmd link` and `sparsecmd receive`, and is itself the operator and the simulated vehicle.
The link keeps a virtual clock, so a flight of ten minutes takes seconds.
"""

import argparse
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import zmq
from vehicle import RATE, Vehicle

import sparsecmd

HERE = Path(__file__).resolve().parent
PLANT = sparsecmd.load_plant(HERE / "plant.toml")
GOAL = {"corridor": 2.0, "cruise": 1.2, "acceleration": 0.3}
LINK_FLAGS = "--profile whoi --loss 0.2 --seed 2 --virtual-clock"
RECEIVER_FLAGS = f"--rate {RATE} --lock-step --wait 120"
DECIDED, TAKES_OVER = 150.0, 240.0  # s: when the operator sends the edit, and from when it holds
LONGEST_FLIGHT = 3600.0


def fly(link: str, samples: str, measurements: str) -> sparsecmd.Result:
    operator = sparsecmd.PlantOperator(PLANT, connect=link, timeout=120)
    transfers = []

    def show(what: str, delivery: sparsecmd.Delivery) -> sparsecmd.Delivery:
        transfer = delivery.transfer
        transfers.append(transfer)
        bits = "".join(f", {command.bits} bits" for command in delivery.commands)
        cost = f"{transfer.wire_bits // 8} bytes on the wire in {transfer.transfer_seconds:.0f} s"
        print(f"{vehicle.time:5.0f} s  {what}{bits}: {cost}")
        return delivery

    survey, edited = (sparsecmd.load_route(HERE / name) for name in ("survey.waypoints", "edited.waypoints"))
    with zmq.Context() as context:
        vehicle = Vehicle(context, samples, measurements, survey.points[0])
        first = show("the survey", operator.send(survey, **GOAL))
        while vehicle.time < DECIDED:
            vehicle.tick()

        edit = show("the edit", operator.replace(edited, at=TAKES_OVER, **GOAL))
        while vehicle.state not in ("finished", "departed") and vehicle.time < LONGEST_FLIGHT:
            vehicle.tick()

        answer = show("the status", operator.status())
        context.destroy(linger=0)
    return sparsecmd.Result(
        edit.commands[-1],
        PLANT,
        edited,
        sparsecmd.Transfer.joined(transfers),
        extra=answer.outcome,
        design=sparsecmd.Design(**GOAL),
        earlier=first.commands,
        measured=sparsecmd.Reference(np.array(vehicle.times), np.array(vehicle.track)),
    )


@contextmanager
def local_processes() -> Iterator[list[str]]:
    """Runs the link and the receiver on this machine, and gives the three addresses."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        link, samples, measurements = [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    wires = f"--connect {link} --publish {samples} --measure {measurements} {RECEIVER_FLAGS}"
    with ExitStack() as stack:
        for words in (
            ["link", "--bind", link, *LINK_FLAGS.split()],
            ["receive", str(HERE / "plant.toml"), *wires.split()],
        ):
            process = subprocess.Popen([sys.executable, "-m", "sparsecmd", *words], stdout=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.terminate)
        yield [link, samples, measurements]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("out/mission"), help="the report's folder")
    parser.add_argument(
        "--connect",
        nargs=3,
        metavar=("LINK", "SAMPLES", "MEASUREMENTS"),
        help="use a link and a receiver that are running; the last address is bound here",
    )
    args = parser.parse_args()
    with ExitStack() as stack:
        result = fly(*(args.connect or stack.enter_context(local_processes())))
    (summary,) = sparsecmd.write_report(args.out, result)
    status, route = summary["status"], summary["route"]
    print(f"The vehicle reports: {status['state']}, at most {status['worst_error']:.2g} m off its plan.")
    print(f"In all, {summary['wire_bits'] // 8} bytes and {summary['transfer_seconds']:.0f} s on the link.")
    print(f"Two MAVLink uploads: {route['mavlink_bits'] // 8} bytes and {route['mavlink_seconds']:.0f} s.")
    print(f"The report is in {args.out / 'report.html'}")


if __name__ == "__main__":
    main()
