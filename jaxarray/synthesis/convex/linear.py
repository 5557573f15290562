"""One beam on fixed positions as a linear map from real variables to its field and its powers."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from jaxarray.analysis import taper_frame
from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.features import Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, transform
from jaxarray.radiation.array import response_of
from jaxarray.radiation.domain import PEAK_WINDOW, Direction
from jaxarray.radiation.feed import Feed
from jaxarray.radiation.moving_zone import Ratios
from jaxarray.radiation.response import Response
from jaxarray.radiation.scan import with_uv
from jaxarray.radiation.states import OperatingStates
from jaxarray.radiation.steering import Steering
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import symmetries
from jaxarray.synthesis.convex.grid import ElementGrid
from jaxarray.synthesis.convex.matrix_free import MatrixFreeRows, StructuredLayout

OPERATOR_SUPPORTS = declare(
    Feature.WEIGHTS,
    Feature.SELECTION,
    Feature.POSITIONS,
    Feature.SIDELOBE_OBJECTIVE,
    Feature.POWER_OBJECTIVE,
    Feature.MODULUS_OBJECTIVE,
    Feature.L1_OBJECTIVE,
    Feature.DRR_OBJECTIVE,
    Feature.COUNT_OBJECTIVE,
    Feature.SIDELOBE_LIMIT,
    Feature.LEVEL_LIMIT,
    Feature.POWER_LIMIT,
    Feature.POWER_SHARE_LIMIT,
    Feature.MODULUS_LIMIT,
    Feature.L1_LIMIT,
    Feature.DRR_LIMIT,
    Feature.MASK,
    Feature.STEERED,
    Feature.SCAN,
    Feature.FIELD_OF_VIEW,
    Feature.CONSTANT_MODULUS,
    Feature.FREE_SIGNS,
    Feature.TAPER_GROUPS,
    Feature.ELEMENT_PATTERN,
    Feature.BAND,
    Feature.SYMMETRY,
    Feature.FIXED_ELEMENTS,
    Feature.APERTURE,
    Feature.KEEP_OUT,
    Feature.SPACING,
    Feature.USER_CONVEX,
)
"""The features with which every pattern constraint is a ceiling on one array factor, as matrix-free rows need."""
_CHUNK_ENTRIES = 1 << 21
_MIN_GRID_SIZE = 200
"""Below this many variables, dense rows are as fast as the operator of a regular grid."""
_MIN_SCATTERED_SIZE = 1000
"""Below this many variables, dense rows are as fast as the operator of an irregular layout."""
_ODD_TAPER_TURN = 2.4
"""The initial odd taper is a sine over this many radians to each side, so that it falls slightly at the ends."""
_HALF_TURN = -np.eye(2)
_MAX_GRAM_BYTES = 2e8
"""The memory for the ports' Gram matrices, which every steering at one frequency shares."""
_TESTED_RINGS = 4
"""The rings of steerings at which reference fields are tested for being multiples of one another."""
_WITHIN_BAND = 0.382
"""They are also tested this far up the band, at no simple fraction, since its edges may agree by coincidence."""


class LinearBeam:
    """A problem's one beam, whose taper is `feed.taper(z)` and is invariant under the 2 × 2 matrices in `turns`.

    A convex problem has an optimum with every symmetry of the problem. For that reason `convex` allows two more
    reductions: real weights where their conjugates perform equally well, and w(−r) = w̄(r), which makes the field real.
    If `untied`, grouped elements keep their steering but have independent weights. Fields are normalised so that unit
    weights give one at the aim.
    """

    def __init__(
        self, problem: Problem, turns: list[np.ndarray] | None = None, convex: bool = False, untied: bool = False
    ) -> None:
        self.problem = problem
        self.beam = problem.beams[0]
        self.positions = problem.positions - (0 if problem.antenna.is_spatial else problem.positions.mean(0))
        self.states = OperatingStates(problem, self.beam)
        self.scan = self.states.scan
        self._responses: dict[tuple[float, bool], Response] = {}
        self._powers: dict[tuple[str, float, Direction | None], np.ndarray] = {}
        self._port_gram = lru_cache(int(_MAX_GRAM_BYTES / (16 * len(self.positions) ** 2)))(self._named_gram)
        self.steering = feed.steering(problem, self.beam, self.positions)
        self.mirror = symmetries.image(problem, _HALF_TURN) if self.response().reversible else None
        if self.beam.flips_half:
            self.mirror = None
        ties = [symmetries.image(problem, turn, 2 * symmetry.TOLERANCE) for turn in turns or []]
        ties.append(None if untied else feed.leaders(self.beam))
        labels = feed.classes(len(self.positions), [tie for tie in ties if tie is not None])
        self.is_complex = self.beam.kind in ("complex", "phase")
        if convex and symmetries.is_invariant(problem, _HALF_TURN):
            self.is_complex = False
        self.has_real_field = convex and self.mirror is not None
        self.feed = Feed.of(labels, self.is_complex, self.mirror if self.has_real_field else None, self.beam.difference)
        self.size = self.feed.size
        self._on_aim = self.response().ports(np.array([self.beam.aim]))[0, 0] * self.steering
        self.unit: complex = max(float(np.abs(self._on_aim).sum()), 1e-12)
        if problem.antenna.is_spatial and not self.is_complex:  # a phase common to all ports has no effect
            self.unit *= np.exp(1j * np.angle((self._on_aim * self._flips).sum()))

    @property
    def has_even_lobes(self) -> bool:
        """Whether this is a difference beam whose two lobes are equally high for all weights."""
        is_odd = not self.is_complex and not self.beam.steers_groups and not self.problem.antenna.is_spatial
        return self.beam.difference and is_odd and not self.problem.spectrum.has_band and self._even_element

    @property
    def _even_element(self) -> bool:
        element = self.problem.antenna.element
        return element.flat or (not any(self.beam.aim) and element.unchanged_by(_HALF_TURN))

    @property
    def _flips(self) -> np.ndarray | float:
        return feed.signs(self.problem, self.beam, self.positions)

    def response(self, ratio: float = 1.0, shifted: bool = False) -> Response:
        """At `ratio` times the design frequency; if `shifted`, at the worst shift of the scan."""
        if (ratio, shifted) not in self._responses:
            response = response_of(self.problem, self.beam, self.positions, ratio)
            self._responses[ratio, shifted] = response.over_scan(self.beam) if shifted else response
        return self._responses[ratio, shifted]

    @cached_property
    def _shifters(self) -> Steering:
        return Steering(self.states, self.positions, self.steering, ideal=True)

    def _drive(self, ratio: Ratios, aims: np.ndarray | None = None) -> np.ndarray:
        """The factors that turn the taper into weights: (ports,) at the nominal steering, or (m, ports) at m states."""
        if aims is None and not isinstance(ratio, np.ndarray):
            return self.steering * feed.delays(self.problem, self.beam, self.positions, ratio) / self.unit
        turns = self._shifters.turns(self.scan.aim[None] if aims is None else aims, ratio)
        return self.steering * transform.phasors(turns) / self.unit

    def _drive_at(self, ratio: float, aim: Direction | None) -> np.ndarray:
        return self._drive(ratio) if aim in (None, self.beam.aim) else self._drive(ratio, np.array([aim]))[0]

    def _of_taper(self, rows: np.ndarray) -> np.ndarray:
        return (rows.reshape(-1, rows.shape[-1]) @ self.feed.basis).reshape(*rows.shape[:-1], self.size)

    def of_ports(self, rows: np.ndarray, ratio: float = 1.0, aim: Direction | None = None) -> np.ndarray:
        """Rows (…, ports) that act on the weights at one state, as rows (…, variables)."""
        return self._of_taper(rows * self._drive_at(ratio, aim))

    @cached_property
    def _has_fixed_patterns(self) -> bool:
        """Whether the frequency changes nothing but the phase of each port's position."""
        antenna = self.problem.antenna
        is_tile = any(antenna.element.tile_spacing)
        return antenna.ports is None and self.beam.focus is None and not is_tile

    def _by_frequency(
        self,
        evaluate: Callable[[Response, np.ndarray], np.ndarray],
        directions: np.ndarray,
        ratios: np.ndarray,
        shifted: bool,
    ) -> np.ndarray:
        """What `evaluate` gives for each direction with the response at that direction's own frequency."""
        values, counts = np.unique(ratios, return_counts=True)
        order = np.argsort(ratios, kind="stable")
        groups = zip(values.tolist(), np.split(order, counts.cumsum()[:-1]), strict=True)
        parts = [evaluate(self.response(ratio, shifted), directions[own]) for ratio, own in groups]
        return np.concatenate(parts)[np.argsort(order)]

    def _ports(self, directions: np.ndarray, ratio: Ratios, shifted: bool) -> np.ndarray:
        """The field (m, components, ports) of each port, at one frequency or at one for each direction."""
        if not isinstance(ratio, np.ndarray):
            return self.response(ratio, shifted).ports(directions)
        if not self._has_fixed_patterns:
            return self._by_frequency(lambda response, own: response.ports(own), directions, ratio, shifted)
        response = self.response(1.0, shifted)
        vectors, patterns = response.probes(directions)
        return patterns * transform.phasors(response.paths(vectors) * ratio[:, None])[:, None]

    def rows(
        self, directions: np.ndarray, ratio: Ratios = 1.0, shifted: bool = False, aims: np.ndarray | None = None
    ) -> np.ndarray:
        """The field (m, components, variables) of each variable; a real array if the field is real.

        With `aims`, row i is that of the beam steered to `aims[i]`. Each row may also have its own `ratio`.
        """
        parts = []
        for chunk in np.array_split(
            np.arange(len(directions)), len(directions) * len(self.positions) // _CHUNK_ENTRIES + 1
        ):
            own_ratio = ratio[chunk] if isinstance(ratio, np.ndarray) else ratio
            drive = self._drive(own_ratio, None if aims is None else aims[chunk])
            rows = self._of_taper(self._ports(directions[chunk], own_ratio, shifted) * drive[..., None, :])
            parts.append(rows.real.copy() if self.has_real_field else rows)
        return np.concatenate(parts)

    @cached_property
    def structure(self) -> StructuredLayout | None:
        """The layout that supplies matrix-free rows, if the array is large and planar and the problem allows them."""
        problem = self.problem
        beam = self.beam
        if not features_of(problem) <= OPERATOR_SUPPORTS or self.size < _MIN_GRID_SIZE:
            return None
        if beam.scans and not self.states.scan_is_shift:
            return None
        if (grid := ElementGrid.of(self.positions, self.feed, self.has_real_field)) is not None:
            return grid
        if self.size < _MIN_SCATTERED_SIZE:
            return None
        from jaxarray.synthesis.convex.scattered import ScatteredElements  # which imports JAX

        return ScatteredElements.of(self.positions, self.feed, self.has_real_field)

    def matrix_free_rows(self, directions: np.ndarray, ratio: Ratios = 1.0, shifted: bool = False) -> MatrixFreeRows:
        """`rows`, for an array that has a `structure`."""
        assert self.structure is not None

        def gains(response: Response, own: np.ndarray) -> np.ndarray:
            return response.probes(own).patterns[:, 0, 0] / abs(self.unit)

        if not isinstance(ratio, np.ndarray):
            scales = gains(self.response(ratio, shifted), directions)
        elif self._has_fixed_patterns:
            scales = gains(self.response(1.0, shifted), directions)
        else:
            scales = self._by_frequency(gains, directions, ratio, shifted)
        points = taper_frame.to_taper(self.problem, self.beam.aim, directions, np.reshape(ratio, (-1, 1)))
        return MatrixFreeRows(self.structure, points, scales)

    def on_aim(self, ratio: float = 1.0, aim: Direction | None = None) -> np.ndarray:
        """The row of the co-polar field in the beam's direction, at its nominal steering or at `aim`."""
        if aim in (None, self.beam.aim):
            return self.rows(np.array([self.beam.aim]), ratio)[0, 0]
        return self.aim_rows(ratio, np.array([aim]))[0]

    def aim_rows(self, ratio: Ratios, aims: np.ndarray) -> np.ndarray:
        """For each state, the row of the co-polar field in the direction to which the beam is steered."""
        return self.rows(aims, ratio, aims=aims)[:, 0]

    def references(self, ratio: Ratios, aims: np.ndarray) -> np.ndarray:
        """For each state, the row of the reference field: at the squinted beam if that is in the main region."""
        if self.response(self.problem.held_ratios[-1]).squint == 1:
            return self.aim_rows(ratio, aims)
        lying = with_uv(aims, aims[:, :2] / np.reshape(ratio, (-1, 1)))
        domain = self.scan.domain
        within = self.states.moving(domain.within(self.beam.main or domain.whole)).holds(lying, aims, ratio)
        return self.rows(np.where(within[:, None], lying, aims), ratio, aims=aims)[:, 0]

    def reference(self, ratio: float) -> np.ndarray:
        """The row of the reference field for the beam's nominal steering."""
        return self.references(ratio, self.scan.aim[None])[0]

    def _follow_aim(
        self, rows_at: Callable[[Ratios, np.ndarray], np.ndarray], over_scan: bool, over_band: bool
    ) -> bool:
        """Whether at every state these rows are multiples of that of the field at the nominal aim."""
        aims = self.scan.aims(self.scan.offsets(_TESTED_RINGS)) if over_scan else self.scan.aim[None]
        ratios = self.problem.held_ratios if over_band else (1.0,)
        if len(ratios) > 1 and self.states.listed_ratios is None:
            ratios += (min(ratios) + _WITHIN_BAND * (max(ratios) - min(ratios)),)
        first = self.on_aim()
        rows = np.vstack([rows_at(ratio, aims) for ratio in ratios])
        lengths = np.linalg.norm(first) * np.linalg.norm(rows, axis=1)
        return bool((np.abs(rows @ first.conj()) >= (1 - 1e-12) * lengths).all())

    @cached_property
    def has_one_reference(self) -> bool:
        """Whether one linear equation fixes the reference field at every frequency and steering."""
        first = self.on_aim()
        if not (self.is_complex and not self.has_real_field) and np.abs(first.imag).max() > 1e-9 * np.abs(first).max():
            return False
        return self._follow_aim(self.references, self.beam.scans and not self.states.scan_is_shift, True)

    def has_one_aim_field(self, over_band: bool = True) -> bool:
        """Whether that equation also fixes the field at the aim, in every state at which figures are held."""
        return self._follow_aim(self.aim_rows, self.beam.scans_every_limit, over_band)

    def _named_gram(self, name: str, ratio: float, aim: Direction | None = None) -> np.ndarray:
        beam = self.beam if aim in (None, self.beam.aim) else self.states.beam_at(aim)
        return self.response(ratio).named_gram(name, beam.at_frequency(ratio))

    def power(self, name: str, ratio: float = 1.0, aim: Direction | None = None) -> np.ndarray:
        """The Gram matrix G for which zᵀGz is the power that `Response.named_gram` calls `name`, at one state."""
        key = name, ratio, None if aim == self.beam.aim else aim
        if key not in self._powers:
            ports = self._named_gram(*key) if name in ("main", "guard") else self._port_gram(name, ratio)
            driven = self.feed.basis.multiply(self._drive_at(ratio, aim)[:, None]).tocsc()
            self._powers[key] = np.ascontiguousarray((driven.conj().T @ ports @ driven).real)
        return self._powers[key]

    def incident_rows(self, z: np.ndarray, ratios: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """For each of m states, the row Gz of the incident power's Gram matrix G, which is never formed."""
        rows = np.zeros((len(ratios), self.size))
        taper = self.feed.basis @ z
        for ratio in np.unique(ratios).tolist():
            drives = self._drive(ratio, aims[ratios == ratio])
            images = (drives * taper) @ self._port_gram("incident", ratio).T
            rows[ratios == ratio] = self._of_taper(images.conj() * drives).real
        return rows

    @cached_property
    def equal(self) -> np.ndarray:
        """The variables of equal weights, which add in phase in the beam's direction as far as the feed allows.

        For a difference beam they are those of a plain odd taper.
        """
        taper = np.exp(-1j * np.angle(self._on_aim * self._flips)) if self.is_complex else np.ones(len(self.positions))
        if self.beam.difference and not self.beam.flips_half:
            along = feed.sides(self.problem, self.beam, self.positions)
            taper = taper * np.sin(_ODD_TAPER_TURN * along / max(np.abs(along).max(), 1e-9))
            taper = taper * (1j if self.has_real_field else 1)
        return self.feed.variables(taper)

    @cached_property
    def rms_factors(self) -> np.ndarray:
        """‖rms_factors·z‖ is the root mean square of the taper."""
        return self.feed.norms / np.sqrt(len(self.positions))

    @cached_property
    def true_weights(self) -> np.ndarray:
        """The rows (ports, variables) of the weights, about the origin and on the scale of the fields."""
        steering = feed.steering(self.problem, self.beam, self.problem.positions)
        return self.feed.basis.toarray() * (steering / self.unit)[:, None]

    def design(self, z: np.ndarray, window: float = PEAK_WINDOW) -> CheckedDesign:
        """The design of these variables. Its readings list the peaks within `window` of the highest."""
        return CheckedDesign.of(self.problem, self.problem.positions, self.feed.taper(z)[None], window)


def is_signed(problem: Problem, beam: Beam) -> bool:
    """Whether the weights are real and have a DRR limit, so that their signs must be searched."""
    return beam.kind == "real" and problem.limits_drr(beam)


def linear_beam(problem: Problem) -> LinearBeam:
    """A problem's one beam, in as few variables as its symmetries allow."""
    if problem.user.convex is not None:  # nothing is known of its symmetries
        return LinearBeam(problem)
    if is_signed(problem, problem.beams[0]):
        return LinearBeam(problem, list(symmetry.group(problem.goal.symmetry, problem.rank)))
    if problem.has_constant_modulus(problem.beams[0]):
        return LinearBeam(problem)
    return LinearBeam(problem, symmetries.invariances(problem), convex=True)


def root(gram: np.ndarray) -> np.ndarray:
    """A square root R with RᵀR = G, for a matrix that is positive semidefinite up to rounding."""
    if not np.count_nonzero(gram - np.diag(gram.diagonal())):
        return np.diag(np.sqrt(gram.diagonal()))
    values, vectors = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
