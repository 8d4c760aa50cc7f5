"""Simulators that others wrote, each with a step test, a plan and a tolerance. They are imported late."""

import os

import numpy as np
from marine_machines import Craft, LoggedMachine
from outside_machines import eased

FOOT = 0.3048


def doublets(random, t, hold, inputs):
    """Up and then down for as long, one input at a time, for a machine that a step would carry away."""
    u, begins, turn = np.zeros((len(t), inputs)), hold, 0
    while begins < t[-1] - 3 * hold:
        width, size = hold * random.uniform(0.5, 1.5), random.uniform(0.5, 1) * (-1) ** (turn // inputs)
        u[(t >= begins) & (t < begins + width), turn % inputs] = size
        u[(t >= begins + width) & (t < begins + 2 * width), turn % inputs] = -size
        begins += 2 * width + hold
        turn += 1
    return u


class Cessna(LoggedMachine):
    """JSBSim's Cessna 172, trimmed at 100 knots: heading and altitude in metres, by aileron and elevator."""

    rate, tolerance, noise = 10.0, np.array([3.0, 10.0]), np.array([0.1, 0.3])
    keys = {"u_min": -1, "u_max": 1}
    test_seconds, test_size, test_hold = 180, np.array([0.1, 0.05]), 3
    reference = eased(
        [[0, 90, 1000], [20, 90, 1000], [80, 180, 1000], [100, 180, 1000], [170, 180, 1060], [200, 180, 1060]]
    )

    def __init__(self):
        os.environ["JSBSIM_DEBUG"] = "0"
        import jsbsim

        self.world = world = jsbsim.FGFDMExec(os.path.dirname(jsbsim.__file__))
        world.load_model("c172p")
        world["ic/h-sl-ft"], world["ic/vc-kts"], world["ic/psi-true-deg"] = 1000 / FOOT, 100, 90
        world.run_ic()
        world["propulsion/set-running"] = -1
        world["fcs/mixture-cmd-norm"] = 0.9
        world.run()
        world["simulation/do_simple_trim"] = 1
        self.trimmed = world["fcs/aileron-cmd-norm"], world["fcs/elevator-cmd-norm"]

    def test_inputs(self, random, t):
        return self.test_size * doublets(random, t, self.test_hold, 2)

    def output(self):
        return np.array([self.world["attitude/psi-deg"], self.world["position/h-sl-ft"] * FOOT])

    def apply(self, u):
        self.world["fcs/aileron-cmd-norm"], self.world["fcs/elevator-cmd-norm"] = self.trimmed + u
        for _ in range(round(1 / self.rate / self.world.get_delta_t())):
            self.world.run()


class Process(Craft):
    """One of pcgym's models, by the equations that it gives for NumPy."""

    def __init__(self):
        from pcgym import model_classes

        super().__init__()
        self.model = getattr(model_classes, self.name)(int_method="casadi")


class StirredTank(Process):
    """Concentration by the coolant's temperature. Its time is in minutes."""

    name, rate, tolerance, noise, trim, substeps = "cstr", 10.0, 0.005, 0.0003, 298.0, 4
    start, outputs = (0.90218, 321.436), [0]
    keys = {"u_min": 290, "u_max": 303}
    test_seconds, test_size, test_hold = 80, 3.0, 6
    reference = eased([[0, 0.902], [2, 0.902], [10, 0.87], [15, 0.87], [24, 0.93], [30, 0.93]])

    def rates(self, x, u):
        return np.hstack(self.model(x, np.reshape(u, (1, 1))))


class FourTanks(Process):
    """The lower levels in metres, by two pumps that mostly feed the other side: a right-half-plane zero."""

    name, rate, tolerance, noise, trim = "four_tank", 0.2, np.array([0.01, 0.01]), 0.001, 5.0
    start, outputs = (0.08996, 0.10716, 0.184, 0.09427), [0, 1]
    keys = {"u_min": 0, "u_max": 10}
    test_seconds, test_size, test_hold = 6000, np.array([1.5, 1.5]), 400
    reference = eased(
        [
            [0, 0.09, 0.107],
            [200, 0.09, 0.107],
            [900, 0.15, 0.16],
            [1400, 0.15, 0.16],
            [2200, 0.1, 0.14],
            [2600, 0.1, 0.14],
        ]
    )

    def rates(self, x, u):
        return self.model(np.maximum(x, 0), u)


class ElectricMotor(LoggedMachine):
    """gym-electric-motor's permanently excited DC motor on a fan: speed in rad/s, by the duty cycle."""

    rate, tolerance, noise = 1000.0, 2.0, 0.2
    keys = {"u_min": -1, "u_max": 1}
    test_seconds, test_size, test_hold = 1.5, 0.05, 0.1
    reference = eased([[0, 0], [0.1, 0], [0.7, 150], [1, 150], [1.5, 50], [1.7, 50]])

    def __init__(self):
        import gym_electric_motor

        load = {"load_parameter": {"a": 0.5, "b": 0.01, "c": 3e-4, "j_load": 0.01}}
        world = gym_electric_motor.make("Cont-SC-PermExDc-v0", load=load, visualization=(), constraints=())
        world.reset(seed=0)
        self.system, self.speed = world.unwrapped.physical_system, 0.0

    def output(self):
        return np.array([self.speed])

    def apply(self, u):
        for _ in range(round(1 / self.rate / self.system.tau)):
            self.speed = self.system.simulate(u)[0] * self.system.limits[0]


class Car(Craft):
    """CommonRoad's single-track BMW: its place across the road, by the set-point of a steering servo."""

    rate, tolerance, noise, substeps, speed = 50.0, 0.1, 0.005, 4, 15.0
    outputs = [1]
    keys = {"u_min": -0.2, "u_max": 0.2}
    test_seconds, test_size, test_hold = 30, 0.01, 1
    reference = eased([[0, 0], [2, 0], [6, 3.5], [9, 3.5], [13, 0], [16, 0]])

    def __init__(self, speed=speed):
        from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
        from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

        self.start = (0, 0, 0, speed, 0, 0, 0)
        self.model, self.parameters = vehicle_dynamics_st, parameters_vehicle2()
        super().__init__()

    def test_inputs(self, random, t):
        return self.test_size * doublets(random, t, self.test_hold, 1)

    def rates(self, x, u):
        return self.model(x, [(u[0] - x[2]) / 0.1, 0], self.parameters)


OUTSIDE = (Cessna, StirredTank, FourTanks, ElectricMotor, Car)
