"""Names that have moved since a release. Each works from its old place, with a DeprecationWarning."""

import re
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial, wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from inspect import signature, unwrap
from types import FunctionType, ModuleType
from typing import Any, TypedDict

# Old module: new module. A package takes its modules with it. All names here are under `sparsecmd`.
MODULES = {
    "cli.controller": "cli.flags.controller",
    "cli.link_flags": "cli.flags.link_flags",
    "cli.motion": "cli.output.motion",
    "cli.options": "cli.flags.options",
    "cli.process_flags": "cli.flags.process_flags",
    "cli.sending_flags": "cli.flags.sending_flags",
    "cli.signals": "vehicle.signals",
    "cli.terminal": "cli.output.terminal",
    "cli.traffic": "cli.output.traffic",
    "common.auto": "common.codec.auto",
    "common.auto.arithmetic": "common.codec.arithmetic",
    "common.bits": "common.codec.bits",
    "common.check": "common.codec.check",
    "common.codec.auto.arithmetic": "common.codec.arithmetic",
    "common.command": "common.codec.command",
    "common.dynamics.discrete": "common.dynamics.plant.discrete",
    "common.dynamics.discrete_playback": "common.dynamics.playback.discrete",
    "common.dynamics.equilibria": "common.dynamics.plant.equilibria",
    "common.dynamics.held_input": "common.dynamics.playback.held_input",
    "common.dynamics.input_size": "common.dynamics.motion.input_size",
    "common.dynamics.limits": "common.dynamics.plant.limits",
    "common.dynamics.path": "common.dynamics.references.path",
    "common.dynamics.plant_checks": "common.dynamics.plant.checks",
    "common.dynamics.reference": "common.dynamics.references",
    "common.dynamics.route": "common.dynamics.routes",
    "common.dynamics.route_error": "common.dynamics.routes.error",
    "common.dynamics.route_playback": "common.dynamics.routes.playback",
    "common.dynamics.route_timing": "common.dynamics.routes.timing",
    "common.dynamics.schedule": "common.dynamics.references.schedule",
    "common.dynamics.splines": "common.dynamics.playback.splines",
    "common.dynamics.stability": "common.dynamics.plant.stability",
    "common.dynamics.stopping": "common.dynamics.playback.stopping",
    "common.dynamics.tracker.following": "common.dynamics.playback.following",
    "common.effort": "common.dynamics.motion.input_size",
    "common.methods": "common.codec.methods",
    "common.methods.auto": "common.codec.auto.method",
    "common.methods.decoded": "common.codec.context",
    "common.methods.eta": "common.codec.paper.eta",
    "common.methods.l2": "common.codec.paper.l2",
    "common.methods.samples": "common.codec.paper.samples",
    "common.methods.sparse": "common.codec.paper.sparse",
    "common.motion": "common.dynamics.motion",
    "common.net": "link.emulator",
    "common.numerics": "common.dynamics.numerics",
    "common.paper": "common.codec.paper",
    "common.plant": "common.dynamics.plant",
    "common.playback": "common.dynamics.playback",
    "common.quantiser": "common.codec.paper.quantiser",
    "common.reference": "common.dynamics.references",
    "common.splines": "common.dynamics.playback.splines",
    "common.stability": "common.dynamics.plant.stability",
    "common.tracker": "common.dynamics.playback.following",
    "common.tracking": "common.dynamics.tracker",
    "comparison.mavlink": "results.mavlink_upload",
    "control": "api",
    "figures": "results.figures",
    "files.ephemeris": "files.tables.ephemeris",
    "files.formats": "files.tables.formats",
    "files.matrices": "files.tables.matrices",
    "files.polynomials": "files.references.polynomials",
    "files.quaternions": "files.references.quaternions",
    "files.routes": "files.missions",
    "files.routes.mission_files": "files.missions.plan",
    "files.sources": "files.tables.sources",
    "files.steps": "files.tables.steps",
    "files.systems": "files.plants.systems",
    "files.units": "files.tables.units",
    "keywords": "options.keywords",
    "link.channel": "link.emulator.channel",
    "link.faults": "link.emulator.faults",
    "link.process": "link.emulator.process",
    "network": "ground",
    "network.job": "ground.planning",
    "network.keys": "state.keys",
    "network.receiving": "vehicle.receiving",
    "network.records": "state.store",
    "network.replay": "state.replay",
    "network.times": "options.times",
    "network.transports": "link.transports",
    "launch.relay": "old_names.receiver",
    "network.child": "launch.child",
    "network.family": "launch.group",
    "network.launcher": "launch.launcher",
    "network.ledger": "state.replay",
    "network.publisher": "vehicle.publisher",
    "network.sensor": "vehicle.sensor",
    "paper": "comparison.paper",
    "precompile": "cli.precompile",
    "receiver.course": "receiver.set_points",
    "receiver.mission": "receiver.supervisor",
    "receiver.process": "vehicle.plant_receiver",
    "receiver.publisher": "vehicle.publisher",
    "receiver.regulator": "receiver.feedback.regulator",
    "receiver.standing": "receiver.status",
    "route_figures": "results.result",
    "transmitter.methods": "transmitter.paper",
    "transmitter.methods.auto": "transmitter.auto.method",
    "transmitter.methods.eta": "transmitter.paper.eta",
    "transmitter.methods.l2": "transmitter.paper.l2",
    "transmitter.methods.samples": "transmitter.paper.samples",
    "transmitter.methods.sparse": "transmitter.paper.sparse",
    "transmitter.paper.scene": "transmitter.paper.problem",
    "transmitter.solvers": "transmitter.paper.lasso",
}

_SPLINE_MOTION = {name: f"common.dynamics.motion.splines:{name}" for name in ("SplineModel", "SplineMotion")}
_TRACKER_SOLUTION = {
    name: f"common.dynamics.tracker.solution:{name}"
    for name in ("slow_zero", "HARMLESS_GROWTH", "DECOUPLED_GROWTH")
}

# Old module: {old name: its new name there, or "module:name" if it went elsewhere}.
# Under "*" is the module that has all the others.
NAMES = {
    "cli.controller": {
        "SWITCH_SECONDS": "vehicle.ticking:SWITCH_SECONDS",
        "take_priority": "vehicle.ticking:take_priority",
    },
    "common.dynamics.manoeuvres": {"*": "common.dynamics.manoeuvres.joining"},
    "common.dynamics.path": {"SUSPECTS": "REFINED_PEAKS"},
    "common.dynamics.schedule": {"ARRIVED": "SETTLING_BAND"},
    "files.mavlink": {
        "*": "common.missions.commands",
        "MavlinkMission": "files.missions.itinerary:Itinerary",
        "MissionItem": "files.missions.itinerary:NumberedItem",
    },
    "files.routes.loading": {"MISSION_READERS": "old_names:_MISSION_READERS"},
    "files.routes.mission_files": {name: f"old_names:_{name}" for name in ("read_plan", "read_wpl")},
    "receiver.course": {"Stretch": "receiver.timeline:Phase", "Course": "SetPoints"},
    "receiver.monitor": {"ABSURD": "receiver.readings:ABSURD", "Judgement": "old_names.receiver:Judgement"}
    | {name: f"receiver.bounds:{name}" for name in ("SPAN_SHARE", "COARSE_STEPS", "checked_bound")},
    "receiver.plan": {
        "Phases": "old_names.receiver:Phases",
        "last_phase": "old_names.receiver:last_phase",
        "SETTLED": "common.dynamics.manoeuvres.braking:SETTLED",
        "STILL": "common.dynamics.manoeuvres.survey:STILL",
        "SURVEY_POINTS": "POINTS",
    },
    "receiver.standing": {"Standing": "MachineStatus"},
    "receiver.takeover": {
        "ASTRAY": "old_names.receiver:ASTRAY",
        "along": "follow_plan",
        "onto": "join_plan",
        "halt": "brake",
        "is_astray": "old_names.receiver:is_astray",
        "moved": "old_names.receiver:moved",
    },
    "transmitter.auto.changes": {"OPENING": "PATCH_COST", "SHIFTING": "SHIFT_COST"},
    "transmitter.auto.corners": {"SPARSE": "FEW_CORNERS_SHARE", "CLOSE": "RUNNER_UP_RATIO"},
    "transmitter.auto.drafts": {
        "HOPELESS": "MIN_CURVE_SHARE",
        "ENOUGH_GAIN": "STALL_RATIO",
        "CALM": "MAX_PEAK_RATIO",
        "KICK": "KICK_RATIO",
        "KICK_BITS": "MAX_COST_RATIO",
        "AT_SAMPLES": "SAMPLE_BOUND_SHARE",
        "AT_END": "END_ERROR_SHARE",
    },
    "transmitter.auto.edits": {"CLOSENESS": "PATCH_ERROR_RATIOS"},
    "transmitter.auto.laps": {"LIKENESS": "DIP_DEPTHS", "ALIKE": "MAX_LAP_DIFFERENCE"},
    "transmitter.auto.matching": {"refined": "minimiser_near", "shortest": "in_few_digits"},
    "transmitter.auto.method": {"FAR_AHEAD": "DECISIVE_BITS_RATIO", "OUT_OF_REACH": "MAX_ERROR_FOR_RIVALS"},
    "transmitter.paper.designer": {"ANCHOR": "RIDGE_WEIGHT"},
    "transmitter.paper.knots": {"OVERRUN": "MAX_EXTRA_DURATION", "DRIFT": "MAX_KNOT_SHIFT"},
    "transmitter.paper.search": {
        "LUCK": "STEP_MARGIN_BITS",
        "ENOUGH": "MAX_FIT_ERROR",
        "LONG": "LONG_TASK_VALUES",
        "NARROWING": "FINE_WEIGHT_FACTORS",
    },
    "transmitter.route.drafts": {
        "CUT": "CUT_SHARE",
        "Occasion": "Recipient",
        "SHORT": "SHORT_OUTLINE",
        "WIDTHS": "BEAM_WIDTHS",
    },
    "transmitter.route.flight": {"Flown": "CheckedDraft", "Judge": "FlightCheck"},
    "transmitter.route.matching": {"MOST_SPOILT": "MOST_DISTURBED"},
    "transmitter.route.method": {"NEARLY": "SIMILAR_PACE"},
    "transmitter.route.proposals": {
        "DEAREST_EXTRA": "PRICING_MARGIN_BITS",
        "GENTLE": "SLIDING_COSINE",
        "SLIDE": "MOST_SLIDE",
    },
    "transmitter.route.search": {"FEWEST": "FEWEST_TRAILS"},
    **dict.fromkeys(("common.splines", "common.dynamics.splines"), _SPLINE_MOTION),
    **dict.fromkeys(("common.tracker", "common.dynamics.tracker.following"), _TRACKER_SOLUTION),
    "launch.child": {"encode": "old_names:_encode"},
    "network.child": {"encode": "old_names:_encode"},
    "precompile": {"main": "compile_kernels"},
    "results": {"*": "results.result"},
    "api": {"Progress": "common.settings:Progress"},
    "cli.link_flags": {"NUMBERS": "old_names:_LINK_NUMBERS", "SWITCHES": "old_names:_LINK_SWITCHES"},
    "cli.sending_flags": {"job_from": "old_names:_job_from"},
    "cli.options": {"TIME_UNITS": "options.keywords:TIME_UNITS", "numbers": "cli.flags:numbers"},
    "common.net": {"DEFAULT_TIMEOUT": "common.protocol.transport:DEFAULT_TIMEOUT"},
    "common.paper.layout": {
        "Message": "QuantisedVector",
        "read_message": "read_vector",
        "write_message": "write_vector",
    },
    "common.plant": {"RANK_TOLERANCE": "common.dynamics.plant.equilibria:RANK_TOLERANCE"},
    "common.protocol.events": {"Path": "LinkSpec"},
    "common.protocol.frames": {
        "Outcome": "Reply",
        "pack_verdict": "pack_reply",
        "parse_verdict": "parse_reply",
    },
    "comparison.pool": {"serve": "old_names:_serve"},
    "files.references": {
        name: f"files.tables.formats:{name}" for name in ("MAX_REFERENCE_BYTES", "OLD_EXCEL_MAGIC")
    },
    "keywords": {
        name: f"old_names:_{name}"
        for name in ("Designing", "Linking", "Delivering", "Encoding", "Comparing", "Running")
    },
    "network": {"run": "launch.launcher:run", "simulate": "ground.simulation:simulate"},
    "network.job": {"Job": "PlanRequest"},
    "network.family": {"Family": "ProcessGroup"},
    "network.ledger": {
        "Ledger": "ReplayCounter",
        "open_ledger": "open_counter",
        "SEEN_SUFFIX": "state.store:SEEN_SUFFIX",
    },
    "network.replay": {name: f"state.store:{name}" for name in ("SEEN_SUFFIX", "state_folder")},
    "network.right_of_way": {"PATIENCE": "TAKEOVER_SECONDS"},
    "network.sending": {name: f"state.held:{name}" for name in ("load_plan", "save_plan")},
    "receiver.feedback": {"FEWEST_TICKS": "receiver.feedback.design:FEWEST_TICKS"},
    "receiver.mission": {
        "Mission": "Supervisor",
        "Underrun": "receiver.arrivals:Underrun",
        "LateReplacement": "receiver.arrivals:LateReplacement",
        "lowest_bandwidth": "receiver.arrivals:lowest_bandwidth",
        **{
            name: f"common.dynamics.manoeuvres.joining:{name}"
            for name in ("GENTLE", "SLOWDOWNS", "SOFTNESS", "MAX_STEPS")
        },
    },
    "receiver.player": {"BLOCK_SAMPLES": "receiver.set_points:BLOCK_TICKS"},
    "receiver.mismatch": {
        "Response": "TrueMotion",
        "Trial": "PlantTrial",
    },
    "receiver.process": {
        "Ledger": "ReplayRecord",
        "Receiver": "PlantReceiver",
        "SOONEST_LOOK": "SHORTEST_POLL_SECONDS",
        "LATEST_LOOK": "LONGEST_POLL_SECONDS",
    },
    "transmitter.auto.fit": {"Fit": "CurveFit"},
    "transmitter.auto.target": {"Seeker": "FormSearch", "Trial": "CurveTrial"},
    "transmitter.auto.tuner": {
        "LUCK": "FORM_MARGIN_BITS",
        "STEPS": "NEAR_MOVES",
        "LEAPS": "FAR_MOVES",
        "WIDEST": "MAX_BEAM_WIDTH",
        "Plan": "Strategy",
    },
    "transmitter.encoder": {name: f"transmitter.findings:{name}" for name in ("SWING_FACTOR", "SWING_PROBES")}
    | {"WIDER": "PATH_MARGIN_RATIO", "pursue": "solve_or_relax"},
    "transmitter.methods.auto": {"OUT_OF_REACH": "MAX_ERROR_FOR_RIVALS", "PLANS": "STRATEGIES"},
    "transmitter.paper.scene": {"Scene": "SplineProblem"},
    "transmitter.paper.trial": {
        "CLOSE": "STEP_RESOLUTION",
        "NEAR_MISS": "MAX_ROUNDING_RATIO",
        "Fit": "WeightedFit",
        "Trial": "StepTrial",
    },
}

# Today's module: {old name of an argument or attribute in it: the new one}.
ARGUMENTS = {
    "launch.child": {"mission": "supervisor"},
    "vehicle.receiving": {"mission": "supervisor"},
    "transmitter.route.drafts": {"occasion": "recipient"},
    "transmitter.route.flight": {"occasion": "recipient"},
    "common.dynamics.playback": {},
    "common.codec.paper.layout": {"message": "vector"},
    "common.protocol.frames": {"outcome": "reply"},
    "vehicle.plant_receiver": {"mission": "supervisor", "ledger": "counter"},
    "transmitter.auto.drafts": {"plan": "strategy"},
    "transmitter.auto.tuner": {"plan": "strategy"},
    "transmitter.paper.designer": {"scene": "problem"},
    "transmitter.paper.search": {"scene": "problem"},
    "transmitter.paper.sparse": {"scene": "problem"},
}

# A release's manual shows these, so they stay without a warning.
DOCUMENTED = {
    "common.dynamics.tracker.following.follow",
    "common.plant.Plant",
    "common.tracker.follow",
    "network.simulate",
    "paper.PLANT",
    "paper.REFERENCE",
}

ROOT = "sparsecmd."

# Old module: the constants that no longer decide anything, with the values that they had.
RETIRED: dict[str, dict[str, object]] = {
    "cli.controller": {"JOIN_SECONDS": 2.0},
    "cli.transmit": {"NEED_A_REFERENCE": ("at", "replace", "start_at", "expires")},
    "files.matrices": {"LOST_ROW": re.compile("cut short|though it has numbers")},
    "network.sensor": {"POLL_MILLISECONDS": 50},
    "receiver.controller": {"FAR": 0.1, "WILD": 100, "ROUNDING": 1e-09},
    "receiver.course": {"MAX_STRETCHES": 256},
    "receiver.feedback": {
        "SLOW_MODE_TICKS": 16,
        "SLOW_MODE_SECONDS": 2.0,
        "SETTLING_TICKS": 200,
        "DRIFTING": 1e-3,
        "STEEPEST_POWER": 2.2,
        "MAX_LENGTHENINGS": 40,
        "SLOWDOWN": 1.4,
        "SLOWDOWNS": 8,
        "SWING_WINDOW": 2.0,
        "WORST_SWING": 2.5,
        "CALM_SWING": 0.1,
        "CALM_RESPONSES": 5.0,
    },
    "receiver.mismatch": {"RESPONSES": 100},
    "receiver.mission": {"CAUGHT_UP": 10, "SETTLING": 3, "STEPS_PER_PACE": 16},
    "files.routes.mission_files": {"FIXED_WING": "1"},
    "receiver.monitor": {"PATIENT_RESPONSES": 5, "LEAP": 4},
    "receiver.takeover": {"LONG_BEFORE": 10000.0},
    "transmitter.paper.search": {"RESTING_GRIDS": 12, "RESTING_TRIES": 100},
}


def __getattr__(name: str) -> Any:
    """Stand-ins for what has no successor of the same shape."""
    if not name[1:2].isupper():
        raise AttributeError(name)
    from sparsecmd.common.settings import declared
    from sparsecmd.link.settings import LinkSettings
    from sparsecmd.options.keywords import Reading, Trying
    from sparsecmd.transmitter.design import Design

    link = declared(LinkSettings)
    if name == "_LINK_NUMBERS":
        return {key: (one.metavar, one.help) for key, one in link.items() if one.kind in (int, float)}
    if name == "_LINK_SWITCHES":
        return {key: one.help for key, one in link.items() if one.kind is bool}
    keys = {"_Designing": [*declared(Design)], "_Linking": ["link", "profile", *link]}
    keys["_Delivering"] = ["segments", "key", "retries", "repair"]
    keys["_Encoding"] = [*declared(Reading), *keys["_Designing"]]
    keys["_Comparing"] = keys["_Encoding"] + keys["_Linking"]
    keys["_Running"] = [*keys["_Comparing"], *keys["_Delivering"], *declared(Trying)]
    typed_dict: Any = TypedDict
    kind = typed_dict(name[1:], dict.fromkeys(keys[name], Any), total=False)
    kind.__module__ = __name__
    return kind


def _read_mission(parser: str, text: str) -> Any:
    parse = getattr(import_module(f"{ROOT}files.missions.{parser}"), f"parse_{parser}")
    return import_module(ROOT + "files.missions.itinerary").itinerary(parse(text))


_read_plan = partial(_read_mission, "plan")
_read_wpl = partial(_read_mission, "wpl")
_MISSION_READERS = {"a QGC WPL mission": _read_wpl, "a QGroundControl plan": _read_plan}


def _job_from(args: Any, plant: Any, at: float | None = None) -> Any:
    from sparsecmd.cli.flags import options, sending_flags
    from sparsecmd.ground.planning import PlanRequest

    given = sending_flags.options_from(args) | {"at": at}
    return PlanRequest.from_options(plant, options.reference_from(args, plant), given)


def _serve() -> None:
    import_module(ROOT + "launch.child").main("call")


def _encode(tell: Callable[[str, Any], None], *job: Any) -> None:
    tell("attempt", import_module(ROOT + "comparison.pool").attempt(*job) if job else None)


def _copying(construct: Callable[..., None]) -> Callable[..., None]:
    """`sparsecmd.Playback(plan)` made a copy of a playback."""

    @wraps(construct)
    def call(self: Any, *arguments: Any, plan: Any = None, **keywords: Any) -> None:
        plan = arguments[0] if len(arguments) == 1 else plan
        if plan is None:
            construct(self, *arguments, **keywords)
        else:
            vars(self).update(vars(plan))

    return call


def install() -> None:
    sys.meta_path.insert(0, _Finder())


def _moved(module: str) -> str:
    for old in sorted(MODULES, key=len, reverse=True):
        if module == old or module.startswith(old + "."):
            return MODULES[old] + module.removeprefix(old)
    return module


def _look_up(module: str, name: str) -> Any:
    """The `__getattr__` of an old module, or of one that has lost names."""
    if name in RETIRED.get(module, ()):
        warnings.warn(f"{ROOT}{module}.{name} no longer has any effect", DeprecationWarning, stacklevel=2)
        return RETIRED[module][name]
    home, _, new = NAMES.get(module, {}).get(name, name).rpartition(":")
    home = home or NAMES.get(module, {}).get("*") or _moved(module)
    if name == "__all__" and home != module:
        return [one for one in (*vars(import_module(ROOT + home)), *NAMES.get(module, ())) if one[0] != "_"]
    if name.startswith("__") or (home, new) == (module, name):
        raise AttributeError(f"module {ROOT + module!r} has no attribute {name!r}")
    value = getattr(import_module(ROOT + home), new)
    if isinstance(value, ModuleType) and value.__name__.startswith(ROOT):
        raise AttributeError(name)  # it is imported by its own old name
    if f"{module}.{name}" not in DOCUMENTED:
        message = f"{ROOT}{module}.{name} is now {ROOT}{home}.{new}"
        warnings.warn(message, DeprecationWarning, stacklevel=2)
    return value


def _old_arguments(owner: Any, module: str, renamed: dict[str, str]) -> None:
    """Lets a module's functions take the old keywords, and its objects give the old attributes."""
    for name, member in list(vars(owner).items()):
        if getattr(member, "__module__", None) != module:
            continue
        if isinstance(member, type):
            _old_arguments(member, module, renamed)
        elif isinstance(member, FunctionType):
            code = unwrap(member).__code__
            taken = code.co_varnames[: code.co_argcount]
            for old, new in renamed.items():
                if new in taken:
                    setattr(owner, name, _taking(getattr(owner, name), old, new))
                if new in taken and name == "__init__":
                    setattr(owner, old, property(lambda self, new=new: getattr(self, new)))  # type: ignore[misc]


def _taking(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            warnings.warn(f"the argument {old} is now {new}", DeprecationWarning, stacklevel=2)
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    own = signature(function)
    parameters = [one.replace(name=old) if one.name == new else one for one in own.parameters.values()]
    vars(call)["__signature__"] = own.replace(parameters=parameters)
    return call


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        module = name.removeprefix(ROOT)
        if module == name:
            return None
        if _moved(module) != module:
            new = import_module(ROOT + _moved(module))
            is_package = hasattr(new, "__path__") or any(old.startswith(module + ".") for old in MODULES)
            return ModuleSpec(name, _Loader(new.__loader__, new.__name__), is_package=is_package)
        spec = PathFinder.find_spec(name, path) if module in NAMES | ARGUMENTS | RETIRED else None
        if spec is not None:
            spec.loader = _Loader(spec.loader)
        return spec


class _Loader(Loader):
    """Runs a module's own loader, if it still has one, and then adds its old names."""

    def __init__(self, own: Any, moved_to: str | None = None) -> None:
        self._own = own
        self._moved_to = moved_to

    def get_code(self, name: str) -> Any:
        """For `python -m`."""
        return self._own.get_code(self._moved_to or name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__.removeprefix(ROOT)
        if self._moved_to is None:
            self._own.exec_module(module)
        vars(module)["__getattr__"] = partial(_look_up, name)
        _old_arguments(module, module.__name__, ARGUMENTS.get(name, {}))
        if name == "common.dynamics.playback":
            module.Playback.__init__ = _copying(module.Playback.__init__)
            module.Playback.load_reference = staticmethod(module.samples_of)
