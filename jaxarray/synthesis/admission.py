"""Checks made before any optimisation, which reject specs that are contradictory, plainly infeasible or too large."""

import math
from dataclasses import replace

import numpy as np

from jaxarray import figures
from jaxarray.analysis import layout
from jaxarray.figures.figure import LOW
from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation.array import response_of
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.pattern import Pattern, window
from jaxarray.radiation.response import Response
from jaxarray.radiation.spatial import Spatial
from jaxarray.synthesis import roles, sites

_MAX_UNSEARCHED_AREA = 4e6
"""The largest area, in square wavelengths, of a design that has no pattern constraint and so needs no peak search."""


MAX_MASKS = 1000
"""The most nulls and masks of one beam. Each is searched separately in every check."""
_MAX_SPATIAL_PORTS = 4096
_APERTURE_PROBES = 20_000
"""The number of random points at which an aperture is tested for any allowed position."""


def solver_of(problem: Problem) -> str:
    """The name of the cone solver. If it is unknown, an InputError lists the available ones."""
    name = problem.spec.search.solver
    if name is None or name.lower() == "dense":
        return "dense"
    from jaxarray_solvers.cone import solver_named

    try:
        return solver_named(name)
    except ValueError as error:
        raise InputError(f"search.solver: {error}") from None


def usable_sites(problem: Problem) -> np.ndarray:
    """The indices of the elements that are not dead, nor candidates that a limit on the layout forbids."""
    allowed = np.ones(len(problem.positions), bool) if problem.off is None else ~problem.off
    if "selection" in problem.goal.vary and not problem.goal.varies_positions:
        for limit in problem.geometry.limits:
            allowed &= ~limit.forbidden_sites(problem.xy, problem.fixed_mask)
    return np.flatnonzero(allowed)


def usable(problem: Problem) -> Problem:
    """The problem restricted to its usable sites."""
    kept = usable_sites(problem)
    return problem if len(kept) == len(problem.positions) else sites.restricted(problem, kept)


def _check_spatial_array(problem: Problem) -> None:
    if problem.goal.varies_positions and problem.antenna.ports is not None:
        raise InputError(
            "design.vary: embedded elements cannot move, because their patterns hold only where they were solved; "
            "vary 'weights' or 'selection'"
        )
    if len(problem.positions) > _MAX_SPATIAL_PORTS:
        raise InputError(f"array: a design in space takes at most {_MAX_SPATIAL_PORTS:,} ports")


def _check_feed(problem: Problem, beam: Beam) -> None:
    if len(beam.masks) > MAX_MASKS:
        raise InputError(
            f"beam.nulls: {len(beam.masks):,} nulls and masks are over the limit of {MAX_MASKS:,}; "
            "one mask over the sector holds them all"
        )
    if (groups := beam.groups) is None:
        return
    if groups.runs and (np.linalg.matrix_rank(problem.positions - problem.positions[0], 1e-6) > 1):
        raise InputError("beam.groups.count: runs of neighbours need a line; in a plane give size or column")
    if groups.runs and not problem.varies_taper(beam):
        raise InputError("beam.groups.count: needs weights to find; add 'weights' to design.vary, and set beam.weights")


def _check_variables(problem: Problem) -> None:
    vary = problem.goal.vary
    objective = problem.goal.objective
    if objective is figures.NO_OBJECTIVE:
        raise InputError("design: is missing; give [design] with an objective and what to vary")
    if not vary:
        raise InputError("design.vary: is empty; give any of positions, weights and selection")
    if "weights" in vary and not any(map(problem.varies_taper, problem.beams)):
        raise InputError(
            "design.vary: holds 'weights', but beam.weights is 'uniform'; the nearest kind that can vary is 'positive'"
        )
    if "weights" not in vary:
        for beam in problem.beams:
            if beam.kind != "uniform" and beam.taper is None:
                raise InputError(
                    f"beam.weights: {beam.kind!r} weights are neither given nor varied; add 'weights' to design.vary"
                )
    if problem.goal.count is not None and ("selection" not in vary or problem.goal.minimises_count):
        raise InputError("limits.count: needs 'selection' in design.vary, and an objective other than 'count'")


def _check_beam(problem: Problem, beam: Beam) -> None:
    objective = problem.goal.objective
    for figure in dict.fromkeys([objective, *problem.figures_of(beam)]):
        if reason := figure.lacking(problem, beam):
            raise InputError(f"design.objective: {figure.objective!r} {reason}")
        if reason := figure.refusal(problem, beam):
            raise InputError(reason)
    needs_main = objective.needs_main and problem.objective_covers(beam)
    if beam.main is None and (needs_main or (beam.sll_db is not None and not objective.narrows_main)):
        cause = f"the objective {objective.objective!r}" if needs_main else "sll_db"
        raise InputError(f'beam.main: {cause} needs a main region, such as {{ shape = "cone", half_angle_deg = 5 }}')
    if problem.on_interval and abs(beam.aim[1]) > 1e-9:
        raise InputError("beam.phi_deg: a line array on x steers only in the plane φ = 0 or 180")
    if beam.focus is not None:
        _check_focus(problem, beam)
    if problem.antenna.is_spatial:
        _check_spatial_beam(problem, beam)
        return
    if float(problem.antenna.element.gain(*beam.aim)) < 1e-6:
        raise InputError("beam.theta_deg: the element does not radiate in the beam's direction")
    for mask in beam.masks:
        on_aim = (
            mask.sense > 0
            and mask.against == "peak"
            and not beam.shaped
            and beam.main is None
            and mask.region.contains(*beam.aim)
        )
        if on_aim and mask.profile.amplitude(*np.array(beam.aim)) < 0.998:
            raise InputError(f"beam.{mask.name}: holds the beam's own direction, where the level is 0 dB")
    if needs_main and objective.sense == LOW and beam.guard is not None and not any(beam.scan):
        horizon = np.array([0, np.pi]) if problem.line else np.linspace(0, 2 * np.pi, 360)
        if beam.guard.contains(np.cos(horizon), np.sin(horizon), 1e-9).all():
            raise InputError("beam.main: covers every visible direction, which leaves no sidelobes to lower")


def _check_sphere_integral(problem: Problem, beam: Beam, response: Response) -> None:
    """Reject figures that need the total radiated power of an array that is too large to integrate."""
    if not isinstance(response, Spatial) or response.radiators.has_grid:
        return
    powers = {"total", "incident"} if response.lossless else {"total"}
    names = [figure.name for figure in problem.figures_of(beam) if figure.smooth and powers & {*figure.smooth.powers}]
    names += [mask.name for mask in beam.masks if mask.against == "isotropic" and response.lossless]
    if names:
        raise InputError(
            f"array: has too many lobes to integrate over the whole sphere, which {names[0]} needs whatever the "
            "field of view; reduce its size, or design for a level below the peak"
        )


def _check_spatial_beam(problem: Problem, beam: Beam) -> None:
    response = response_of(problem, beam, problem.positions)
    if np.abs(response.ports(np.array([beam.aim]))[0, 0]).max() ** 2 < 1e-9 * np.max(response.port_power):
        key = (
            f"polarisation: no port radiates {beam.polarisation!r}" if beam.polarisation else "theta_deg: none radiates"
        )
        raise InputError(f"beam.{key} in the beam's direction")
    if not response.pattern(np.ones(response.count)).searchable:
        raise InputError("array: has too many lobes in space to search them all; reduce its size or beam.field_of_view")
    _check_sphere_integral(problem, beam, response)
    if (
        beam.guard
        and problem.goal.objective.level
        and not len(response.domain.sidelobes((beam.guard,)).samples(np.full(3, 0.02)))
    ):
        raise InputError("beam.main: covers every visible direction, which leaves no sidelobes to lower")


def _check_focus(problem: Problem, beam: Beam) -> None:
    aperture = problem.geometry.aperture
    if problem.goal.varies_positions and aperture is None:
        raise InputError("beam.focus: elements that move need limits.aperture, to keep them clear of the focus")
    points = np.vstack([problem.xy, aperture.outline()]) if problem.goal.varies_positions and aperture else problem.xy
    require_clear_focus(problem, beam, points)


def require_clear_focus(problem: Problem, beam: Beam, points: np.ndarray) -> None:
    """Refuse a focus whose sphere does not enclose elements at these points (n, 2) and the problem's heights."""
    reach = math.hypot(np.hypot(*points.T).max(), np.abs(problem.heights).max(initial=0))
    if beam.focus is not None and beam.focus <= reach * (1 + 1e-6):
        raise InputError(
            f"beam.focus: at {beam.focus:.4g} wavelengths from the origin, its sphere passes among the elements, "
            f"which reach {reach:.4g}"
        )


def _check_fixed_elements(problem: Problem) -> None:
    """The fixed elements must meet the layout limits by themselves."""
    if problem.fixed is None:
        return
    roles = None if problem.mimo.transmits is None else problem.mimo.transmits[problem.fixed]
    alone = replace(problem, goal=replace(problem.goal, symmetry=None, count=None))
    for limit in layout.check_layout(alone, problem.positions[problem.fixed], roles):
        if not limit.met:
            raise InputError(
                f"limits.fixed: these elements miss {limit.name} by {-(limit.margin or 0):.4g} wavelengths"
            )
    if problem.goal.count is not None and problem.goal.count < problem.fixed.sum():
        raise InputError(
            f"limits.count: {problem.goal.count} is fewer than the {problem.fixed.sum()} elements that are fixed"
        )
    if problem.fixed.all() and "weights" not in problem.goal.vary:
        raise InputError("limits.fixed: names every element, which leaves nothing to vary")


def _check_lattice(problem: Problem) -> None:
    """The lattice must have the required symmetry, and enough sites within the limits."""
    geometry = problem.geometry
    if geometry.lattice is None or not problem.goal.varies_positions:
        return
    images = symmetry.group(problem.goal.symmetry, problem.rank) @ np.diag(geometry.lattice)
    if geometry.off_lattice(images.transpose(0, 2, 1).reshape(-1, 2)).max() > layout.LENGTH_TOLERANCE:
        raise InputError(
            f"limits.lattice: its sites lack {problem.goal.symmetry} symmetry, which design.symmetry asks for"
        )
    count = problem.goal.count or (1 if problem.goal.varies_selection else len(usable_sites(problem)))
    wanted = count - int(problem.fixed_mask.sum())
    if (free := sites.lattice_sites(problem)) is not None and len(free) < wanted and not problem.heights.size:
        raise InputError(f"limits.lattice: only {len(free)} of its sites lie within the limits, for {wanted} elements")


def _check_layout(problem: Problem) -> None:
    """The elements must fit within the limits, and positions that cannot change must already meet them."""
    positions = problem.positions
    geometry = problem.geometry
    selecting = "selection" in problem.goal.vary
    count = problem.goal.count or len(usable_sites(problem)) or len(positions)
    if count > len(usable(problem).positions) and (problem.goal.count or not len(usable(problem).positions)):
        raise InputError(
            f"limits.{'count' if problem.goal.count else 'aperture'}: only {len(usable(problem).positions)} "
            "candidates lie within the limits"
        )
    if problem.goal.varies_positions and not problem.line and geometry.aperture and geometry.aperture.kind == "line":
        raise InputError("limits.aperture: the shape 'line' is for a line array; give a rectangle, a disk or a polygon")
    if (problem.goal.count or (problem.goal.varies_positions and not selecting)) and count > (
        capacity := problem.capacity
    ):
        key = "limits.count" if problem.goal.count else "array.count"
        raise InputError(
            f"{key}: the aperture cannot hold {count} elements at this spacing, only {capacity:,.0f} at most"
        )
    if problem.goal.varies_positions and geometry.aperture:
        outline = geometry.aperture.outline()
        probes = (
            np.random.default_rng(0).uniform(outline.min(0), outline.max(0), (_APERTURE_PROBES, 2)) * problem.free_axes
        )
        images = [geometry.allows(probes @ matrix.T) for matrix in symmetry.group(problem.goal.symmetry, problem.rank)]
        if not np.all(images, 0).any():
            raise InputError("limits.aperture: leaves no place for an element, given the keep-outs and the symmetry")
    if problem.goal.varies_positions and problem.interchangeable:
        return
    if (
        problem.goal.symmetry
        and Orbits.of(usable(problem).positions, symmetry.group(problem.goal.symmetry, problem.rank)) is None
    ):
        raise InputError(
            f"design.symmetry: the positions that are given lack {problem.goal.symmetry} symmetry about the origin"
        )
    if selecting or problem.goal.varies_positions:
        return
    for limit in layout.check_layout(problem, positions, problem.mimo.transmits):
        if not limit.met:
            raise InputError(
                f"limits.{limit.name}: the fixed positions miss it by {-(limit.margin or 0):.4g} wavelengths; "
                "add 'positions' or 'selection' to design.vary"
            )


def _check_user_convex(problem: Problem) -> None:
    """The user's cvxpy constraints need a problem that is linear in the weights and needs no gradient search."""
    if problem.user.convex is None:
        return
    if problem.goal.varies_positions:
        raise InputError(
            "convex: the field is not linear in positions; leave 'positions' out of design.vary, or use constraints="
        )
    if problem.mimo.transmits is not None:
        raise InputError(
            "convex: under [mimo] the pattern is a product, and is not linear in the weights; use constraints="
        )
    if problem.user.has_jax_functions or (problem.two_way and problem.two_way.sll_db is not None):
        raise InputError(
            "convex: objective=, constraints= and two_way.sll_db need the gradient search, which cannot see into "
            "cvxpy; write these limits as JAX functions too, and pass them as constraints="
        )
    import cvxpy as cp

    from jaxarray.analysis import user_constraints

    user_constraints.stated(
        problem, problem.beams[0], problem.positions, cp.Variable(len(problem.positions), complex=True)
    )


def _check_size(problem: Problem) -> None:
    """The final check must be able to search the pattern of any design that may be found."""
    aperture = problem.geometry.aperture
    points = aperture.outline() if problem.goal.varies_positions and aperture else problem.positions
    points = points * problem.spectrum.band[1] * (1 if problem.mimo.transmits is None else 2)
    reach = np.max([window(beam.differences or beam.view or VISIBLE, beam.scan)[0] for beam in problem.beams], 0)
    pattern = Pattern(points, np.ones(len(points)), problem.antenna.element, problem.line, tuple(reach))
    try:
        pattern.axes  # noqa: B018
    except TooLarge as error:
        if roles.roles(problem) or math.prod(np.maximum(pattern.lengths, 1)) > _MAX_UNSEARCHED_AREA:
            raise InputError(
                f"array: {error}; reduce the aperture, beam.field_of_view, the scan range or the band"
            ) from None


def admit(problem: Problem) -> None:
    """Raise an InputError that names the key at fault, unless the problem can be optimised."""
    _check_variables(problem)
    _check_user_convex(problem)
    solver_of(problem)
    problem.antenna.element.require_coverage()
    if problem.antenna.is_spatial:
        _check_spatial_array(problem)
    for beam in problem.beams:
        _check_feed(problem, beam)
        _check_beam(problem, beam)
    _check_fixed_elements(problem)
    _check_layout(problem)
    _check_lattice(problem)
    if not problem.antenna.is_spatial:
        _check_size(problem)
