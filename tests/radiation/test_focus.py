"""Before a focus, each element's pattern is taken along its own ray: in the check, the search and the public sum."""

import jax.numpy as jnp
import numpy as np
import ports
import pytest
import reference

import jaxarray
from jaxarray.model.resolve import resolve
from jaxarray.model.spec import Spec
from jaxarray.radiation.array import response_of
from jaxarray.synthesis.gradient.traced import TracedBeam

FOCUS, RANDOM = 6.0, np.random.default_rng(2)
POSITIONS = RANDOM.uniform(-2, 2, (7, 3)) * [1, 1, 0.3]
NORMALS = np.array([0, 0, FOCUS]) - POSITIONS
NORMALS /= np.linalg.norm(NORMALS, axis=1, keepdims=True)
WEIGHTS = RANDOM.normal(size=7) + 1j * RANDOM.normal(size=7)
VECTORS = RANDOM.normal(size=(40, 3)) * [0.4, 0.4, 0] + [0, 0, 1]
VECTORS /= np.linalg.norm(VECTORS, axis=1, keepdims=True)


def near(element, positions, weights, points):
    """The field (m, 1) of cos³ elements that face along NORMALS, or (m, 3) of dipoles along x."""
    rays = points[:, None] - positions
    distances = np.linalg.norm(rays, axis=2, keepdims=True)
    rays = rays / distances
    if element == "dipole":
        along = rays[..., :1]
        pattern = ([1, 0, 0] - along * rays) * np.cos(np.pi / 2 * along) / (1 - along**2)
    else:
        pattern = np.maximum((rays * NORMALS).sum(2, keepdims=True), 0) ** 3
    return (pattern * weights[:, None] * np.exp(-2j * np.pi * distances) / distances).sum(1)


def on_sphere(element, positions, weights, vectors=VECTORS):
    field = near(element, positions, weights, FOCUS * vectors) * FOCUS
    if element == "dipole":
        field = field - (field * vectors).sum(1, keepdims=True) * vectors
    return np.linalg.norm(field, axis=1)


def spec(element, vary, **beam):
    array = {"positions": POSITIONS.tolist(), "element": element}
    return {
        "array": array | ({} if element == "dipole" else {"normals": NORMALS.tolist()}),
        "beam": {"focus": FOCUS, "weights": "complex", **beam} | ({"polarisation": "x"} if element == "dipole" else {}),
        "design": {"objective": "sidelobe_level", "vary": vary},
    }


@pytest.mark.parametrize("element", ["cos^3", "dipole"])
def test_the_check_and_the_public_sum(element, x64):
    problem = resolve(Spec.parse(spec(element, ["weights"])))
    pattern = response_of(problem, problem.beams[0], POSITIONS).pattern(WEIGHTS)
    assert pattern.at(*VECTORS.T) == pytest.approx(on_sphere(element, POSITIONS, WEIGHTS), abs=1e-6)
    normals = None if element == "dipole" else NORMALS
    field = jaxarray.near_field(POSITIONS, WEIGHTS, FOCUS * VECTORS, element=element, normals=normals)
    assert np.reshape(field, (40, -1)) == pytest.approx(near(element, POSITIONS, WEIGHTS, FOCUS * VECTORS), abs=1e-6)


@pytest.mark.parametrize("element", ["cos^3", "dipole"])
@pytest.mark.parametrize("vary", ["weights", "positions"])
def test_the_traced_sum(element, vary, x64):
    problem = resolve(Spec.parse(spec(element, [vary])))
    moved = POSITIONS + (vary == "positions") * POSITIONS[::-1] * [0.3, 0.3, 0]
    arrays = {"positions": moved, "phase_centres": moved, "taper": WEIGHTS, "epigraph": 0.0}
    beam = TracedBeam(problem=problem, beam=problem.beams[0], **{key: jnp.asarray(own) for key, own in arrays.items()})
    weights = np.asarray(beam.weights())
    checked = response_of(problem, problem.beams[0], moved).ports(VECTORS) @ weights
    apart = beam.probed_apart(beam.response().probes(VECTORS), jnp.ones(40), np.array([problem.beams[0].aim]))
    for field in (beam.field(VECTORS), apart):
        assert np.linalg.norm(field, axis=1) == pytest.approx(on_sphere(element, moved, weights), abs=1e-6)
        assert np.asarray(field) == pytest.approx(checked, abs=1e-6)


def test_a_convex_design_holds_the_true_level():
    cone = {"shape": "cone", "half_angle_deg": 15}
    result = jaxarray.design(spec("cos^3", ["weights"], main=cone, cut={"phi_deg": 0}))
    theta = np.radians(np.linspace(-180, 180, 14_401))
    sizes = on_sphere("cos^3", result.positions, result.weights, np.c_[np.sin(theta), 0 * theta, np.cos(theta)])
    expected = 20 * np.log10(sizes[abs(theta) >= np.radians(15 - 1e-9)].max() / sizes.max())
    assert result.figures.sll_db == pytest.approx(expected, abs=0.02)


def test_embedded_ports_are_read_along_their_own_rays(tmp_path):
    solved = jaxarray.load_ports(ports.Array(reference.grid(3, 2)).write_hfss(tmp_path)["embedded"]["index"])
    design = jaxarray.check({"beam": {"focus": FOCUS, "weights": "complex", "polarisation": "x"}}, solved, WEIGHTS[:6])
    total = np.zeros((40, 3), complex)
    for port, place in enumerate(np.pad(design.positions, ((0, 0), (0, 3 - design.positions.shape[1])))):
        rays = FOCUS * VECTORS - place
        distances = np.linalg.norm(rays, axis=1, keepdims=True)
        rays /= distances
        parts = np.array(jaxarray.far_field(solved, np.eye(6)[port], rays)) / np.exp(2j * np.pi * rays @ place)[:, None]
        across = np.cross([0, 0, 1], rays) / np.hypot(*rays.T[:2])[:, None]
        field = parts[:, :1] * np.cross(across, rays) + parts[:, 1:] * across
        total += WEIGHTS[port] * field * np.exp(-2j * np.pi * distances) * FOCUS / distances
    expected = np.linalg.norm(total - (total * VECTORS).sum(1, keepdims=True) * VECTORS, axis=1)
    pattern = response_of(design.problem, design.problem.beams[0], design.positions).pattern(WEIGHTS[:6])
    assert pattern.at(*VECTORS.T) == pytest.approx(expected, abs=1e-3)
