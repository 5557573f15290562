"""From samples at any angles to a table on an even grid about the array's boresight."""

import numpy as np

from jaxarray.io.patterns.fields import element_fields
from jaxarray.io.patterns.samples import Block
from jaxarray.model.elements import PatternTable
from jaxarray.model.errors import InputError

_FRAMES = {"+z": "+x+y+z", "-z": "+x-y-z", "+x": "+y+z+x", "-x": "-y+z-x", "+y": "+z+x+y", "-y": "+x+z-y"}
"""For each boresight, the file's axes that become the array's x, y and z."""
_WIDEST_GAP, _WIDEST_STEP = 100.0, 60.0


def _tidy(block: Block, notes: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """θ within 0..180 and φ within 0..360, with the mirror images that lone cuts stand for."""
    theta, phi, power = (block.theta + 180) % 360 - 180, block.phi, block.power
    if (
        not (np.isfinite(power).all() and power.min() >= 0 < power.max())
        or max(abs(block.theta).max(), abs(phi).max()) > 720
    ):
        raise InputError("its powers must be finite, not negative and not all zero, and its angles in degrees")
    planes = np.unique(phi.round(4))
    one_sided = theta[theta > -180].min(initial=0) >= 0 and not (len(planes) == 2 and np.ptp(planes) == 180)
    if one_sided and (block.cuts or len(planes) <= 2):
        theta, phi, power = np.r_[theta, -theta], np.r_[phi, phi], np.r_[power, power]
    if len(planes) == 1:
        notes.append("The element file has one cut, which was taken to hold for every φ.")
    theta, phi, power = np.abs(theta).round(4), ((phi + 180 * (theta < 0)).round(4) % 360).round(4), power / power.max()
    for plane, name in ((0, "xz"), (180, "yz")):
        meridians = np.unique(phi[(theta > 0) & (theta < 180)])
        gaps = np.diff(np.r_[meridians, meridians[:1] + 360])
        if len(meridians) > 2 and gaps.max() > max(1.5 * np.median(gaps), _WIDEST_STEP):
            images = (plane - phi) % 360
            nearest = np.abs((images[:, None] - meridians + 180) % 360 - 180).min(1) if len(meridians) < 200 else images
            if (new := (nearest > np.median(gaps) / 2) & ~np.isin(images, meridians)).any():
                theta, phi, power = np.r_[theta, theta[new]], np.r_[phi, images[new]], np.r_[power, power[new]]
                notes.append(
                    f"The element file covers only part of φ; the rest is its mirror image in the {name} plane."
                )
    return theta, phi, power


def _around(phi: np.ndarray, power: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Periodic interpolation along one ring."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    known, where = np.unique(phi, return_inverse=True)
    values = np.bincount(where, power) / np.bincount(where)
    if len(known) > 8 and np.diff(np.r_[known, known[0] + 360]).max() < 45:
        return CubicSpline(np.r_[known, known[0] + 360], np.r_[values, values[0]], bc_type="periodic")(wanted)
    return PchipInterpolator(np.r_[known - 360, known, known + 360], np.tile(values, 3))(wanted)


def table(block: Block, boresight: str, notes: list[str]) -> PatternTable:
    """The pattern with the file's axis `boresight` turned to +z."""
    from scipy.interpolate import CubicSpline, PchipInterpolator

    theta, phi, power = _tidy(block, notes)
    rings, meridians = np.unique(theta), np.unique(phi[(theta > 0) & (theta < 180)])
    if len(rings) < 3 or not len(meridians) or len(rings) > 20_000:
        raise InputError(f"has {len(rings)} values of θ; a pattern needs from 3 to 20,000")
    step = float(np.clip(np.median(np.diff(rings)), 0.25, 2))
    rows = np.linspace(0, 180, 2 * round(90 / step) + 1)
    columns = np.linspace(0, 360, 180 if len(meridians) > 72 or boresight[1] != "z" else 72, endpoint=False)
    order = np.argsort(theta, kind="stable")
    around = np.array(
        [
            _around(phi[part], power[part], columns)
            for part in np.split(order, np.flatnonzero(np.diff(theta[order])) + 1)
        ]
    )
    along = CubicSpline if np.diff(rings).max() <= 10 else PchipInterpolator
    own = PatternTable(np.maximum(along(rings, around)(rows.clip(rings[0], rings[-1])), 0))

    t, p = np.meshgrid(np.radians(rows), np.radians(columns), indexing="ij")
    turn, frame = np.zeros((3, 3)), _FRAMES[boresight]
    for k in range(3):
        turn["xyz".index(frame[2 * k + 1]), k] = 1 if frame[2 * k] == "+" else -1
    turned = np.tensordot(turn, [np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], 1)
    t, p = np.arctan2(np.hypot(*turned[:2]), turned[2]), np.arctan2(turned[1], turned[0])
    # Half a step short of a pole still counts as reaching it.
    low, high = rings[0] - step * (rings[0] <= step), rings[-1] + step * (rings[-1] >= 180 - step)
    known = (np.degrees(t) >= low - 1e-6) & (np.degrees(t) <= high + 1e-6)
    gaps = np.diff(np.r_[meridians, meridians[0] + 360])
    if gaps.max() > _WIDEST_GAP and len(meridians) > 4:
        into = (np.degrees(p) - meridians[gaps.argmax()]) % 360
        known &= (into < 1e-6) | (into > gaps.max() - 1e-6) | (np.sin(t) < 1e-9)
    reached = int(np.r_[known.all(1), False].argmin())
    coverage = float(
        min(rings[-1], 180) if boresight == "+z" and 1 < reached < len(rows) else rows[max(reached - 1, 0)]
    )
    if 90 <= coverage < 180:
        notes.append(f"The element pattern covers {coverage:g}° about boresight; it is taken not to radiate beyond.")
    result = own.power if boresight == "+z" else own.at(t, p)
    if result[0].mean() < 0.1 * result.max():
        notes.append(
            "The element pattern is over 10 dB down at boresight; "
            "if the file's beam is along another axis, set --boresight."
        )
    fields = element_fields(block, turn)
    loses_phase = block.loses_phase and fields is None
    return PatternTable(result.round(12), coverage, fields, loses_phase)
