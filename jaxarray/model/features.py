"""The features of a problem. Every method, stage and fast path declares those that it supports, and gets no others.

To add one, name it in `Feature`, detect it in this module, and add it to the declarations that can handle it. The
general methods declare whole groups; a fast path lists single features, so it never accepts a new one by default.
"""

import math
from collections.abc import Iterator
from enum import Enum
from weakref import WeakKeyDictionary

from jaxarray.figures.figure import DynamicRange, Figure, Moduli, PatternIntegral, PowerRatio
from jaxarray.figures.sidelobe_level import SIDELOBE_LEVEL
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem


class Feature(Enum):
    """One thing that a problem asks for. The value describes it in a message."""

    POSITIONS = "positions that vary"
    WEIGHTS = "weights that vary"
    SELECTION = "a selection of elements"
    FIXED_COUNT = "a selection of a given size"
    FREE_COUNT = "a selection whose size is free"

    SIDELOBE_OBJECTIVE = "the objective 'sidelobe_level'"
    LEVEL_OBJECTIVE = "another level of the pattern as the objective"
    POWER_OBJECTIVE = "a ratio of radiated powers as the objective"
    MODULUS_OBJECTIVE = "a ratio of fields or weights as the objective"
    L1_OBJECTIVE = "the objective 'sidelobe_l1'"
    DRR_OBJECTIVE = "the objective 'drr'"
    COUNT_OBJECTIVE = "the objective 'count'"
    BEAMWIDTH_OBJECTIVE = "the objective 'beamwidth'"

    SIDELOBE_LIMIT = "a limit on the sidelobe level"
    LEVEL_LIMIT = "a limit on another level of the pattern"
    POWER_LIMIT = "a limit on a power against the field in the beam's direction"
    POWER_SHARE_LIMIT = "a limit on a ratio of two powers"
    MODULUS_LIMIT = "a limit on a ratio of fields or weights"
    L1_LIMIT = "a limit on the L1 error"
    DRR_LIMIT = "a limit on the dynamic range of the weights"
    MASK = "masks or nulls"
    GAIN_MASK = "masks in dBi"
    UNKNOWN_FIGURE = "a figure of merit that has no form for the methods"

    SEVERAL_BEAMS = "several beams"
    TWO_WAY_LIMIT = "a limit on the two-way pattern"
    STEERED = "a beam that is steered off boresight"
    SCAN = "a scan range"
    EVERY_LIMIT_SCANNED = "every limit held over the scan range"
    SCALING_REGION = "a region that scales with the wavelength"
    FIELD_OF_VIEW = "a field of view"
    SHAPED_BEAM = "a floor on the pattern"
    DIFFERENCE_BEAM = "a difference beam"

    GIVEN_TAPER = "a given taper"
    CONSTANT_MODULUS = "free phases with constrained amplitudes"
    FREE_SIGNS = "real weights with a limited dynamic range"
    TAPER_GROUPS = "groups that share a taper"
    WEIGHT_GROUPS = "groups that share a weight"
    RUNS = "runs of neighbours to be found"
    QUANTISATION = "quantised weights"

    ELEMENT_PATTERN = "an element pattern"
    SPATIAL_ARRAY = "a 3-D, oriented, focused or polarised array"
    EMBEDDED_PATTERNS = "embedded element patterns"
    MIMO = "a MIMO radar"
    BAND = "a band of frequencies"
    SUBARRAY_DELAY = "a true delay for each subarray"
    DEAD_ELEMENTS = "dead elements"

    SYMMETRY = "a required symmetry"
    FIXED_ELEMENTS = "fixed elements"
    APERTURE = "an aperture"
    KEEP_OUT = "keep-out areas"
    SPACING = "a minimum spacing, footprint or separation"
    LATTICE = "positions on a lattice"
    CUSTOM_LAYOUT_LIMIT = "a limit of your own on the layout"

    USER_OBJECTIVE = "an objective of your own"
    USER_CONSTRAINTS = "JAX constraints of your own"
    USER_CONVEX = "cvxpy constraints of your own"


Features = frozenset[Feature]


def declare(*parts: Feature | Features) -> Features:
    """The union of single features and groups of them."""
    return frozenset(feature for part in parts for feature in ([part] if isinstance(part, Feature) else part))


OBJECTIVES = declare(
    Feature.SIDELOBE_OBJECTIVE,
    Feature.LEVEL_OBJECTIVE,
    Feature.POWER_OBJECTIVE,
    Feature.MODULUS_OBJECTIVE,
    Feature.L1_OBJECTIVE,
    Feature.DRR_OBJECTIVE,
    Feature.COUNT_OBJECTIVE,
)
"""Every objective that has both a cone form and a smooth form."""
PATTERN_LIMITS = declare(
    Feature.SIDELOBE_LIMIT,
    Feature.LEVEL_LIMIT,
    Feature.POWER_LIMIT,
    Feature.POWER_SHARE_LIMIT,
    Feature.MODULUS_LIMIT,
    Feature.L1_LIMIT,
    Feature.DRR_LIMIT,
    Feature.MASK,
    Feature.GAIN_MASK,
)
BEAMS = declare(
    Feature.STEERED,
    Feature.SCAN,
    Feature.EVERY_LIMIT_SCANNED,
    Feature.SCALING_REGION,
    Feature.FIELD_OF_VIEW,
    Feature.SHAPED_BEAM,
    Feature.DIFFERENCE_BEAM,
)
FEEDS = declare(
    Feature.WEIGHTS,
    Feature.GIVEN_TAPER,
    Feature.CONSTANT_MODULUS,
    Feature.FREE_SIGNS,
    Feature.TAPER_GROUPS,
    Feature.WEIGHT_GROUPS,
)
ARRAYS = declare(
    Feature.ELEMENT_PATTERN,
    Feature.SPATIAL_ARRAY,
    Feature.EMBEDDED_PATTERNS,
    Feature.MIMO,
    Feature.BAND,
    Feature.SUBARRAY_DELAY,
)
ONE_BEAM = declare(OBJECTIVES, PATTERN_LIMITS, BEAMS, FEEDS, ARRAYS, Feature.SYMMETRY)
"""What both general families, the convex and the gradient one, handle for one beam on fixed positions."""
LAYOUT_LIMITS = declare(
    Feature.FIXED_ELEMENTS, Feature.APERTURE, Feature.KEEP_OUT, Feature.SPACING, Feature.CUSTOM_LAYOUT_LIMIT
)
SELECTIONS = declare(Feature.SELECTION, Feature.FIXED_COUNT, Feature.FREE_COUNT)
USER_FUNCTIONS = declare(Feature.USER_OBJECTIVE, Feature.USER_CONSTRAINTS)
DESIGNS = declare(
    ONE_BEAM,
    LAYOUT_LIMITS,
    SELECTIONS,
    USER_FUNCTIONS,
    Feature.POSITIONS,
    Feature.LATTICE,
    Feature.RUNS,
    Feature.SEVERAL_BEAMS,
    Feature.TWO_WAY_LIMIT,
    Feature.USER_CONVEX,
)
"""What the named methods serve between them, and so what the outer stages must pass on."""

_known: WeakKeyDictionary[Problem, Features] = WeakKeyDictionary()


def _objective_feature(figure: Figure) -> Feature:
    if figure.counts_elements:
        return Feature.COUNT_OBJECTIVE
    if figure.narrows_main:
        return Feature.BEAMWIDTH_OBJECTIVE
    if figure.level is not None:
        return Feature.SIDELOBE_OBJECTIVE if figure is SIDELOBE_LEVEL else Feature.LEVEL_OBJECTIVE
    by_form: dict[type, Feature] = {
        PowerRatio: Feature.POWER_OBJECTIVE,
        Moduli: Feature.MODULUS_OBJECTIVE,
        PatternIntegral: Feature.L1_OBJECTIVE,
        DynamicRange: Feature.DRR_OBJECTIVE,
    }
    return by_form.get(type(figure.cone), Feature.UNKNOWN_FIGURE)


def _limit_feature(figure: Figure) -> Feature:
    if figure.level is not None:
        return Feature.SIDELOBE_LIMIT if figure is SIDELOBE_LEVEL else Feature.LEVEL_LIMIT
    by_form: dict[type, Feature] = {
        PowerRatio: Feature.POWER_LIMIT if figure.is_against_aim else Feature.POWER_SHARE_LIMIT,
        Moduli: Feature.MODULUS_LIMIT,
        PatternIntegral: Feature.L1_LIMIT,
        DynamicRange: Feature.DRR_LIMIT,
    }
    return by_form.get(type(figure.cone), Feature.UNKNOWN_FIGURE)


def _present(conditions: dict[Feature, object]) -> Iterator[Feature]:
    return (feature for feature, holds in conditions.items() if holds)


def _beam_features(problem: Problem, beam: Beam) -> Iterator[Feature]:
    groups = beam.groups
    regions = [beam.main, beam.guard, *(mask.region for mask in beam.masks)]
    yield from (_limit_feature(figure) for figure, _ in beam.limited)
    yield from (Feature.MASK if mask.against == "peak" else Feature.GAIN_MASK for mask in beam.masks)
    yield from _present(
        {
            Feature.STEERED: math.hypot(*beam.aim[:2]) > 1e-12,
            Feature.SCAN: beam.scans,
            Feature.EVERY_LIMIT_SCANNED: beam.scans and beam.scans_every_limit,
            Feature.SCALING_REGION: problem.spectrum.has_band and any(region and region.scales for region in regions),
            Feature.FIELD_OF_VIEW: beam.view is not None,
            Feature.SHAPED_BEAM: beam.has_floor,
            Feature.DIFFERENCE_BEAM: beam.difference,
            Feature.GIVEN_TAPER: beam.taper is not None and not problem.varies_taper(beam),
            Feature.CONSTANT_MODULUS: problem.has_constant_modulus(beam),
            Feature.FREE_SIGNS: problem.varies_taper(beam) and beam.kind == "real" and problem.limits_drr(beam),
            Feature.TAPER_GROUPS: groups is not None and not groups.whole_weight,
            Feature.WEIGHT_GROUPS: beam.steers_groups,
            Feature.RUNS: groups is not None and groups.runs and groups.labels is None,
        }
    )


def _layout_features(problem: Problem) -> Iterator[Feature]:
    """Limits on the layout concern a method only if it changes the layout. Otherwise admission has checked them."""
    if not (problem.goal.varies_positions or problem.goal.varies_selection):
        return
    geometry = problem.geometry
    yield from _present(
        {
            Feature.POSITIONS: problem.goal.varies_positions,
            Feature.SELECTION: problem.goal.varies_selection,
            Feature.FIXED_COUNT: problem.goal.varies_selection and problem.goal.count,
            Feature.FREE_COUNT: problem.goal.varies_selection
            and not (problem.goal.count or problem.goal.minimises_count),
            Feature.FIXED_ELEMENTS: problem.fixed is not None,
            Feature.APERTURE: geometry.aperture,
            Feature.KEEP_OUT: geometry.keep_out,
            Feature.SPACING: geometry.min_spacing or geometry.footprint or geometry.separation,
            Feature.CUSTOM_LAYOUT_LIMIT: geometry.custom_limits,
            Feature.LATTICE: problem.goal.varies_positions and geometry.lattice,
        }
    )


def _detect(problem: Problem) -> Iterator[Feature]:
    yield Feature.USER_OBJECTIVE if problem.user.objective else _objective_feature(problem.goal.objective)
    yield from _layout_features(problem)
    for beam in problem.beams:
        yield from _beam_features(problem, beam)
    yield from _present(
        {
            Feature.WEIGHTS: "weights" in problem.goal.vary,
            Feature.SEVERAL_BEAMS: len(problem.beams) > 1,
            Feature.TWO_WAY_LIMIT: problem.two_way is not None and problem.two_way.sll_db is not None,
            Feature.QUANTISATION: problem.spec.quantise is not None,
            Feature.ELEMENT_PATTERN: not problem.antenna.element.flat,
            Feature.SPATIAL_ARRAY: problem.antenna.is_spatial,
            Feature.EMBEDDED_PATTERNS: problem.antenna.ports is not None,
            Feature.MIMO: problem.mimo.transmits is not None,
            Feature.BAND: problem.spectrum.has_band,
            Feature.SUBARRAY_DELAY: problem.spectrum.has_band and problem.spectrum.subarray_delay,
            Feature.DEAD_ELEMENTS: problem.off is not None,
            Feature.SYMMETRY: problem.goal.symmetry,
            Feature.USER_CONSTRAINTS: problem.user.constraints,
            Feature.USER_CONVEX: problem.user.convex is not None,
        }
    )


def features_of(problem: Problem) -> Features:
    """The features of a problem, computed once."""
    if problem not in _known:
        _known[problem] = frozenset(_detect(problem))
    return _known[problem]


def described(features: Features) -> str:
    """The features in words, in a fixed order."""
    return ", ".join(feature.value for feature in Feature if feature in features)
