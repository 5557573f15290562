"""One beam on fixed positions as a linear map from real variables to its field and its powers."""

from functools import cached_property

import numpy as np

from jaxarray.analysis import taper_frame
from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.features import Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, transform
from jaxarray.radiation.array import response_of
from jaxarray.radiation.domain import PEAK_WINDOW
from jaxarray.radiation.feed import Feed
from jaxarray.radiation.response import Response
from jaxarray.radiation.states import OperatingStates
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
        self._powers: dict[tuple[str, float], np.ndarray] = {}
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

    def _drive(self, ratio: float) -> np.ndarray:
        return self.steering * feed.delays(self.problem, self.beam, self.positions, ratio) / self.unit

    def of_ports(self, rows: np.ndarray, ratio: float = 1.0) -> np.ndarray:
        """Rows (…, ports) that act on the weights, as rows (…, variables)."""
        flat = (rows * self._drive(ratio)).reshape(-1, rows.shape[-1])
        return (flat @ self.feed.basis).reshape(*rows.shape[:-1], self.size)

    def rows(
        self, directions: np.ndarray, ratio: float = 1.0, shifted: bool = False, aims: np.ndarray | None = None
    ) -> np.ndarray:
        """The field (m, components, variables) of each variable; a real array if the field is real.

        With `aims`, row i is that of the beam steered to `aims[i]`.
        """
        response = self.response(ratio, shifted)
        parts = []
        for chunk in np.array_split(
            np.arange(len(directions)), len(directions) * len(self.positions) // _CHUNK_ENTRIES + 1
        ):
            ports = response.ports(directions[chunk])
            if aims is not None:
                turns = feed.steering_turns(self.problem, self.beam, self.positions, aims[chunk], ratio)
                ports = ports * transform.phasors(turns)[:, None]
            rows = self.of_ports(ports, ratio)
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

    def matrix_free_rows(self, directions: np.ndarray, ratio: float = 1.0, shifted: bool = False) -> MatrixFreeRows:
        """`rows`, for an array that has a `structure`."""
        assert self.structure is not None
        gains = self.response(ratio, shifted).probes(directions).patterns[:, 0, 0] / abs(self.unit)
        return MatrixFreeRows(
            self.structure, taper_frame.to_taper(self.problem, self.beam.aim, directions, ratio), gains
        )

    def on_aim(self, ratio: float = 1.0) -> np.ndarray:
        """The row of the co-polar field in the beam's direction."""
        return self.rows(np.array([self.beam.aim]), ratio)[0, 0]

    def references(self, ratio: float, aims: np.ndarray) -> np.ndarray:
        """For each steering, the row of the reference field: at the squinted beam if that is in the main region."""
        response = self.response(ratio)
        lying = response.squinted(aims)
        main = response.domain.within(self.beam.main or response.domain.whole)
        within = self.states.moving(main).holds(lying, aims, ratio)
        return self.rows(np.where(within[:, None], lying, aims), ratio, aims=aims)[:, 0]

    def reference(self, ratio: float) -> np.ndarray:
        """The row of the reference field for the beam's nominal steering."""
        return self.references(ratio, self.scan.aim[None])[0]

    @cached_property
    def has_one_reference(self) -> bool:
        """Whether one linear equation fixes the reference field at every frequency and steering."""
        first = self.on_aim()
        if not (self.is_complex and not self.has_real_field) and np.abs(first.imag).max() > 1e-9 * np.abs(first).max():
            return False
        steered = self.beam.scans and not self.states.scan_is_shift
        aims = self.scan.aims(self.scan.offsets(2)) if steered else self.scan.aim[None]
        rows = np.vstack([self.references(ratio, aims) for ratio in self.problem.held_ratios])
        lengths = np.linalg.norm(first) * np.linalg.norm(rows, axis=1)
        return bool((np.abs(rows @ first.conj()) >= (1 - 1e-12) * lengths).all())

    def power(self, name: str, ratio: float = 1.0) -> np.ndarray:
        """The Gram matrix G for which zᵀGz is the power that `Response.named_gram` calls `name`."""
        if (name, ratio) not in self._powers:
            driven = self.feed.basis.multiply(self._drive(ratio)[:, None]).tocsc()
            gram = driven.conj().T @ self.response(ratio).named_gram(name, self.beam) @ driven
            self._powers[name, ratio] = np.ascontiguousarray(gram.real)
        return self._powers[name, ratio]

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
