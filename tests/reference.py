"""Plain NumPy, slow and simple, against which the product is tested. It shares no code with it."""

from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
CASES = ROOT / "jaxarray" / "cases"


def field(positions, weights, u, v):
    u, v = np.broadcast_arrays(u, v)
    phase = np.multiply.outer(u, positions[:, 0]) + np.multiply.outer(v, positions[:, 1])
    if positions.shape[1] == 3:
        phase = phase + np.multiply.outer(np.sqrt(np.maximum(1 - u * u - v * v, 0)), positions[:, 2])
    return np.exp(2j * np.pi * phase) @ weights


def cap_power(positions, weights, half_angle=np.pi / 2, axis=(0.0, 0.0), gain=lambda u, v, w: 1.0, count=160):
    """The power in a cone about the direction `axis` = (θ, φ), by Gauss quadrature."""
    nodes, shares = np.polynomial.legendre.leggauss(count)
    theta, phi = (nodes[:, None] + 1) * half_angle / 2, np.linspace(0, 2 * np.pi, 2 * count, endpoint=False)
    x, y, z = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi
    x, z = x * np.cos(axis[0]) + z * np.sin(axis[0]), z * np.cos(axis[0]) - x * np.sin(axis[0])
    x, y = x * np.cos(axis[1]) - y * np.sin(axis[1]), x * np.sin(axis[1]) + y * np.cos(axis[1])
    values = np.abs(field(positions, weights, x, y) * gain(x, y, z)) ** 2 * np.sin(theta)
    return np.pi * half_angle * shares @ values.mean(1)


def highest(positions, weights, inner, outer=1.0, center=(0.0, 0.0), gain=lambda u, v: 1.0, count=400):
    """The highest level between the disks of radius `inner` about `center` and `outer` about zero."""
    if not positions[:, 1].any():
        u = np.r_[np.linspace(-outer, outer, 40 * count), center[0] - inner, center[0] + inner]
        v = 0 * u
    else:
        rim = np.exp(2j * np.pi * np.arange(8 * count) / (8 * count))
        axis = np.linspace(-outer, outer, count + 1)
        points = np.r_[(axis[:, None] + 1j * axis).ravel(), outer * rim, complex(*center) + inner * rim]
        u, v = points.real, points.imag
    kept = (np.hypot(u - center[0], v - center[1]) >= inner - 1e-12) & (np.hypot(u, v) <= outer + 1e-12)
    return np.max(np.abs(field(positions, weights, u[kept], v[kept])) * gain(u[kept], v[kept]))


def sll_db(positions, weights, inner, **more):
    """Against the level at the centre of the main region."""
    center, gain = more.get("center", (0.0, 0.0)), more.get("gain", lambda u, v: 1.0)
    return 20 * np.log10(
        highest(positions, weights, inner, **more) / abs(field(positions, weights, *center) * gain(*center))
    )


def least_distance(positions):
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return distances[np.triu_indices(len(positions), 1)].min()


def line(count, spacing=0.5):
    return np.c_[(np.arange(count) - (count - 1) / 2) * spacing, np.zeros(count)]


def grid(nx, ny, spacing=0.5):
    return np.array([(x, y) for y in line(ny, spacing)[:, 0] for x in line(nx, spacing)[:, 0]])


def chebyshev_db(count, u):
    """The least sidelobe level of a half-wave line beyond ±u."""
    return -20 * np.log10(np.cosh((count - 1) * np.arccosh(1 / np.cos(np.pi * u / 2))))


def spec(array, objective, vary, limits=None, search=None, symmetry=None, **beam):
    """A spec as a dict. `array` is a count for a line, a pair for a grid, or the table itself."""
    if not isinstance(array, dict):
        array = {"layout": "line" if isinstance(array, int) else "grid", "count": array, "spacing": 0.5}
    if isinstance(beam.get("main"), float):
        beam["main"] = disk(beam["main"])
    design = {"objective": objective, "vary": vary.split()} | ({"symmetry": symmetry} if symmetry else {})
    return {"array": array, "limits": limits or {}, "beam": beam, "design": design, "search": search or {}}


def disk(radius, **more):
    return {"shape": "disk", "radius": radius, **more}


def garbled(content, seed):
    """The file cut short, or with a few bytes changed, dropped or put in."""
    data, random = bytearray(content.encode() if isinstance(content, str) else content), np.random.default_rng(seed)
    if random.random() < 0.3:
        return bytes(data[: random.integers(len(data))])
    words = [b"", b"\n", b",", b";", b" ", b"-", b'"', b"9" * 12, b"e999", b"nan", b"i", b"#", b"0"]
    for _ in range(random.integers(1, 5)):
        at = int(random.integers(min(len(data), random.choice([60, 400, 10**9]))))
        data[at : at + random.integers(0, 4)] = (
            words[random.integers(len(words))] if random.random() < 0.8 else random.bytes(1)
        )
    return bytes(data)
