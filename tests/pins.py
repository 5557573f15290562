"""Designs whose results are pinned: each bundled example, and a small case for each route through the planner.

    python tests/pins.py compare [NAME ...]    show how today's results differ from the recorded ones
    python tests/pins.py record [NAME ...]     record today's results, after a change that is meant to alter them

Every case runs a fixed number of starts with no time limit, so it repeats exactly on one machine.
"""

import json
import sys
import time
import tomllib
from pathlib import Path

from reference import disk, spec

import jaxarray
from jaxarray import examples

RECORD = Path(__file__).parent / "data" / "pins.json"
STARTS = 2

LINE = {"min_spacing": 0.5, "aperture": {"shape": "line", "width": 6}}
BOARD = {"lattice": 0.5, "aperture": {"shape": "line", "width": 7}}
RING = {"layout": "ring", "count": 10, "element": "cos^1"}
AROUND = {"theta_deg": 90, "cut": {"theta_deg": 90}, "main": {"shape": "cone", "half_angle_deg": 40}}
STEPS = {"quantise": {"phase_bits": 4, "amplitude_step_db": 1.0}}


def line(count, **more):
    return {"layout": "line", "count": count, **more}


def named(method, stated):
    return stated | {"search": stated["search"] | {"method": method}}


MOVING = spec(8, "efficiency", "positions", LINE, main=0.25)
ROUTES = {
    "convex": spec(16, "sidelobe_level", "weights", main=0.2, weights="real"),
    "convex, impossible": spec(12, "directivity", "weights", main=0.12, weights="positive", sll_db=-40),
    "convex, then gradients": spec(
        14, "sidelobe_level", "weights", main=0.2, guard=disk(0.4), weights="complex", ripple_db=1
    ),
    "convex, two beams": spec(12, "directivity", "weights")
    | {
        "beam": [
            {"name": name, "theta_deg": theta, "main": disk(0.25), "weights": "complex", "sll_db": -22}
            for name, theta in (("a", 0), ("b", 20))
        ]
    },
    "branch and bound": spec(12, "sidelobe_level", "weights", main=0.25, weights="real", drr=1.5),
    "dead elements": spec(line(14, off=[4]), "sidelobe_level", "weights", main=0.25, weights="real"),
    "narrowest beam": spec(14, "beamwidth", "weights", weights="positive", sll_db=-25),
    "quantised": spec(12, "sidelobe_level", "weights", main=0.25, theta_deg=15, weights="positive") | STEPS,
    "quantised groups": spec(12, "sidelobe_level", "weights", main=0.3, weights="positive", groups={"size": 2}) | STEPS,
    "runs": spec(20, "sidelobe_level", "weights", main=0.15, weights="positive", groups={"count": 5}),
    "runs, moving": spec(
        8, "sidelobe_level", "weights positions", LINE, main=0.3, weights="positive", groups={"count": 3}
    ),
    "prune, fewest": spec(RING, "count", "selection weights", weights="complex", sll_db=-10, **AROUND),
    "prune, a count": spec(12, "sidelobe_level", "selection", {"count": 9}, main=0.25, groups={"size": 1}),
    "prune, any count": spec(12, "directivity", "selection weights", main=0.3, weights="positive", sll_db=-20),
    "milp": spec(10, "sidelobe_level", "selection", {"count": 7}, main=0.25),
    "swap": spec(40, "sidelobe_level", "selection", {"count": 30}, main=0.07),
    "swap, fewest": spec(30, "count", "selection", main=0.12, sll_db=-13),
    "reweighted": spec(line(33, spacing=0.25), "count", "selection weights", main=0.2, weights="positive", sll_db=-20),
    "thresholding": spec(
        [15, 15], "count", "selection weights", search={"stop_at": 45}, main=0.3, weights="positive", sll_db=-15
    ),
    "fewest, moving": spec(12, "count", "selection weights positions", LINE, main=0.25, weights="positive", sll_db=-20),
    "any count, moving": spec(9, "sidelobe_level", "selection positions", LINE, main=0.25),
    "annealing": spec(8, "sidelobe_level", "positions", BOARD, main=0.2),
    "annealing from a continuous design": spec(
        44,
        "sidelobe_level",
        "positions",
        {"lattice": 0.25, "min_spacing": 0.5, "aperture": {"shape": "line", "width": 30}},
        main=0.05,
    ),
    "rounded to a lattice": spec(
        7, "directivity", "positions weights", BOARD, main=0.3, weights="positive", sll_db=-15
    ),
    "density": spec(
        100, "sidelobe_level", "positions", {"min_spacing": 0.5, "aperture": {"shape": "line", "width": 70}}, main=0.02
    ),
    "phase only": spec(16, "sidelobe_level", "weights", main=0.15, weights="phase"),
    "gradients from the convex design": named(
        "lbfgs", spec(RING, "sidelobe_level", "weights", weights="complex", **AROUND)
    ),
    "gradients with a bound": named("lbfgs", spec(160, "sidelobe_level", "weights", main=0.02, weights="real", drr=8)),
    "nested": named("nested", spec(6, "efficiency", "positions weights", LINE, main=0.3, weights="real")),
    **{method: named(method, MOVING) for method in ("augmented", "bfgs", "sqp", "projected", "adam", "lbfgsb")},
}


def example(name):
    """A bundled example without its time limit. Its files are found beside it."""
    stated = tomllib.loads(examples.path(name).read_text("utf-8"))
    stated.get("search", {}).pop("time_limit_s", None)
    for key, file in stated["array"].get("embedded", {}).items():
        stated["array"]["embedded"][key] = str(examples.path(name).parent / file)
    return stated


CASES = {f"route: {name}": stated for name, stated in ROUTES.items()}
CASES |= {f"example: {name}": example(name) for name in examples.titles()}


def outcome(name):
    result = jaxarray.design(CASES[name], starts=STARTS)
    objective = jaxarray.figures.OBJECTIVES[result.spec.design.objective]
    return {
        "method": result.method,
        "status": result.status,
        "proof": result.proof.kind,
        "figure": objective.name,
        "lower_is_better": objective.sense > 0,
        "value": result.figures[objective.name],
    }


def recorded():
    return json.loads(RECORD.read_text()) if RECORD.exists() else {}


if __name__ == "__main__":
    command, *names = sys.argv[1:]
    for case in [case for case in CASES if not names or any(name in case for name in names)]:
        began, found, before = time.monotonic(), outcome(case), recorded().get(case, {})
        changes = {key: (before.get(key), value) for key, value in found.items() if value != before.get(key)}
        print(f"{case} ({time.monotonic() - began:.0f} s):", (changes or "unchanged") if before else found, flush=True)
        if command == "record":
            RECORD.write_text(json.dumps(recorded() | {case: found}, indent=1, sort_keys=True) + "\n")
