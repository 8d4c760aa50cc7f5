"""The autopilots that the scenarios fly: ArduPilot's and PX4's own simulators, or the stand-in.

Each has two MAVLink ports, one for the receiver and one for the witness. `exchange` writes to both, lets a
moment of simulated time pass, and gives what both have said. `now` is that time, and the only clock.
"""

import os
import select
import socket
import subprocess
import time
from contextlib import suppress

from cockpit import HOME
from pymavlink.dialects.v20 import common as mavlink
from stand_in import StandIn

# The program, its model, and the parameter files that ArduPilot's own launcher gives that model.
ARDUPILOTS = {
    "copter": ("arducopter", "+", "default_params/copter.parm"),
    "rover": ("ardurover", "rover", "default_params/rover.parm"),
    "boat": ("ardurover", "motorboat", "default_params/rover.parm", "default_params/motorboat.parm"),
    "plane": ("arduplane", "plane", "models/plane.parm"),
    "quadplane": ("arduplane", "quadplane", "default_params/quadplane.parm"),
    "sub": ("ardusub", "vectored", "default_params/sub.parm"),
}
PHYSICS_HZ = {"copter": 400, "rover": 100, "boat": 100, "plane": 200, "quadplane": 300, "sub": 400}
FLAT_OUT = 200  # times real time, which is more than either simulator reaches
SILENCE_SECONDS = 30  # of real time, after which a simulator is taken to have hung


def sea_level(kind):
    """Home's altitude. ArduPilot's water is at zero."""
    return 0.0 if kind == "sub" else HOME[2]


def parser():
    codec = mavlink.MAVLink(None)
    codec.robust_parsing = True
    return codec


class InMemory:
    """The stand-in. Its messages are handed over unpacked, since packing would take most of the time."""

    STEP = 1.0
    READY = ()  # the texts by which it says that it can navigate

    def __init__(self, kind, parameters):
        self.stand_in = StandIn(kind, (*HOME[:2], sea_level(kind)))
        self.stand_in.parameters |= parameters
        self.stand_in.fixes_at = 2.5
        self.parameters = parameters
        self.now = 0.0

    def exchange(self, *said):
        self.now += 0.01 if any(said) else self.STEP
        return self.stand_in.exchange(self.now, *said)

    def reboot(self):
        self.stand_in.reboot()

    def close(self):
        pass


class Simulator:
    """A real autopilot, as a process in `folder`.

    It runs flat out, but on our own core and at the lowest priority. So it all but stands still while we
    think, and a busy computer makes a flight slower without changing it.
    """

    def __init__(self, firmware, kind, parameters, folder, speed_up):
        others = [name for _, name in socket.if_nameindex() if name != "lo"]
        assert not others, f"the simulators need a network namespace with only loopback, but here is {others}"
        self.firmware = firmware
        self.kind = kind
        self.parameters = parameters
        self.folder = folder
        self.speed_up = speed_up
        self.now = 0.0
        self.worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
        self._cores = os.sched_getaffinity(0)
        self._start()

    def exchange(self, *said):
        for port, data in zip(self.ports, said, strict=True):
            if port and data:
                port.sendall(data)
        ready = select.select([*filter(None, self.ports)], [], [], SILENCE_SECONDS)[0]
        assert ready, f"the simulator is silent: see {self.folder}/output"
        heard = [self._read(port) if port in ready else [] for port in self.ports]
        for message in heard[1]:
            self.now = max(self.now, self._booted + getattr(message, "time_boot_ms", 0) / 1000)
        return heard

    def hand_over(self):
        """Leaves the receiver's port to another process, and gives its URL. What we write there is lost."""
        port = self.ports[0]
        is_tcp = port.type == socket.SOCK_STREAM
        host, number = port.getpeername() if is_tcp else port.getsockname()
        port.close()
        self.ports[0] = None
        return f"mavlink+{'tcp' if is_tcp else 'udpin'}://{host}:{number}"

    def reboot(self):
        """It keeps its storage, and wakes at home."""
        self.close()
        self._start()

    def close(self):
        self._process.kill()
        self._process.wait()
        for port in filter(None, self.ports):
            port.close()
        os.sched_setaffinity(0, self._cores)

    def _start(self):
        self._booted = self.now
        self.ports = []
        self._launch()
        self._parsers = {port: parser() for port in self.ports}

    def _run(self, *command, **variables):
        assert command[0].is_file(), f"{command[0]} has not been built"
        if self.speed_up > 1:
            os.sched_setaffinity(0, [sorted(self._cores)[os.getpid() % len(self._cores)]])
            command = ("chrt", "--idle", "0", *command)
        with open(self.folder / "output", "a") as output:
            self._process = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                cwd=self.folder,
                env=os.environ | {name: str(value) for name, value in variables.items()},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    def _read(self, port):
        data = port.recv(65_535)
        assert data, f"the simulator has ended: see {self.folder}/output"
        return self._parsers[port].parse_buffer(data) or []


class ArduPilot(Simulator):
    READY = ("EKF3 IMU0 is using GPS", "EKF3 IMU1 is using GPS")

    def _launch(self):
        checkout = self.firmware / "ardupilot"
        program, model, *files = ARDUPILOTS[self.kind]
        ours = self.folder / "scenario.parm"
        # Neither is the vehicle's: a log cannot keep up, and the physics need not outrun the control loop.
        settings = {"LOG_BACKEND_TYPE": 0, "SIM_RATE_HZ": PHYSICS_HZ[self.kind]} | self.parameters
        ours.write_text("".join(f"{name} {value}\n" for name, value in settings.items()))
        defaults = ",".join([*(f"{checkout}/Tools/autotest/{name}" for name in files), str(ours)])
        self._run(
            checkout / "build/sitl/bin" / program,
            f"--model={model}",
            f"--defaults={defaults}",
            f"--home={HOME[0]},{HOME[1]},{sea_level(self.kind)},0",
            f"--speedup={self.speed_up}",
            f"--instance={self.worker}",
        )
        witness = self._connect(5760)  # it boots once this is there
        self.ports = [self._connect(5762), witness]

    def _connect(self, number):
        deadline = time.monotonic() + SILENCE_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(ConnectionRefusedError):
                port = socket.create_connection(("127.0.0.1", number + 10 * self.worker))
                port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return port
            time.sleep(0.01)
        raise AssertionError(f"the simulator did not start: see {self.folder}/output")


class Px4(Simulator):
    READY = ()
    # Its start-up script stretches these by the speed-up, for the sake of clients that keep real time.
    TIMEOUTS = {"COM_DL_LOSS_T": 10, "COM_RC_LOSS_T": 0.5, "COM_OF_LOSS_T": 1, "COM_DISARM_PRFLT": 10}

    def _launch(self):
        build = self.firmware / "PX4-Autopilot/build/px4_sitl_default"
        links = []
        for number, streams in enumerate(("", "-m custom")):  # the first has a telemetry port's defaults
            own = 14600 + 10 * self.worker + number
            port = socket.socket(type=socket.SOCK_DGRAM)
            port.bind(("127.0.0.1", own + 1000))
            port.connect(("127.0.0.1", own))
            self.ports.append(port)
            links.append(f"mavlink start -u {own} -o {own + 1000} -r 400000 {streams}\n")
        (self.folder / "px4-rc.mavlink").write_text("".join(links))  # found before its own five fast links
        self._run(
            *(build / "bin/px4", "-d", "-w", self.folder, build / "etc"),
            *("-i", 1 + os.getpid() % 250),  # an instance is a file in /tmp, which all namespaces share
            PATH=f"{self.folder}:{os.environ['PATH']}",
            PX4_SIM_MODEL="sihsim_quadx",
            PX4_SIM_SPEED_FACTOR=self.speed_up,
            **dict(zip(("PX4_HOME_LAT", "PX4_HOME_LON", "PX4_HOME_ALT"), HOME, strict=True)),
            **{f"PX4_PARAM_{name}": value for name, value in (self.TIMEOUTS | self.parameters).items()},
        )
        select.select(self.ports[1:], [], [], SILENCE_SECONDS)


def simulator(firmware, kind, parameters, folder, speed_up=FLAT_OUT):
    """`firmware` is the folder of the two checkouts, or None for the stand-in."""
    if not firmware:
        return InMemory(kind, parameters)
    return (Px4 if kind == "px4" else ArduPilot)(firmware, kind, parameters, folder, speed_up)
