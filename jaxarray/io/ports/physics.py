"""What must hold of any passive array, whatever the format of its files, and the likely cause where it does not."""

from itertools import combinations, permutations

import numpy as np

from jaxarray.io.ports.touchstone import renormalised
from jaxarray.model import port_power
from jaxarray.model.errors import InputError
from jaxarray.model.ports import FieldTable, Ports

_DOUBTFUL_POWER, _IMPOSSIBLE_POWER, _LEAST_POWER = 1.1, 1.5, 1e-4
"""Watts radiated for 1 W. Up to the first, the error of a solver and of the samples explains the excess."""
_MOST_EXCESS, _MOST_EXCESS_ALONE = 0.1, 0.25
"""By how many watts a drive of 1 W may seem to radiate more than it gives the array, with S and without.

HFSS's own patterns of 64 patches, with no S-parameters, reach 0.15.
"""
_MOST_PORTS, _WIDEST_REACH = 48, 6.0
"""The power of every drive is checked on so many ports about the middle, within so many wavelengths of it."""
_MOST_PERMUTED = 6
_USUAL_OHMS = (25.0, 50.0, 75.0, 100.0, 200.0, 300.0)
_LEAST_STRAY, _STRAY_SHARE = 0.25, 0.6
"""Phase centres have strayed if they are this far from their ports in wavelengths, and as a share of their spread."""
_CLEAN_FIT = 0.3
"""A cause is named if it leaves no more than this share of the error."""
_POLE_SPREAD = 0.15
_TIME = 'the sign of time: patterns in exp(−iωt) are the conjugates, and need time_convention = "-iwt"'


def _spread(points: np.ndarray) -> float:
    """The RMS distance of points from their middle."""
    return float(np.sqrt(((points - points.mean(0)) ** 2).sum(1).mean()))


def _cause_of_stray(centres: np.ndarray, places: np.ndarray) -> str | None:
    """Why phase centres are not at their ports, if one mistake explains it. Both are about their own middle."""
    from scipy.optimize import linear_sum_assignment

    allowed, slope = _CLEAN_FIT * _spread(centres - places), float(np.sum(centres * places) / np.sum(places**2))
    if _spread(centres + places) < allowed:
        return f"each lies at the mirror image of its port. Unless the ports are listed in reverse order, it is {_TIME}"
    if _spread(centres) < allowed:
        return (
            "they all lie at one point. Either each phase is about its own port, which needs "
            'phase_reference = "port", or the positions are in another unit'
        )
    if _spread(centres - 2 * places) < allowed:
        return 'they lie twice as far out, as when the phases need phase_reference = "origin"'
    if _spread(centres - slope * places) < allowed:
        return f"they lie {slope:.3g} times as far out; check the unit of the positions, and the frequency"
    order = linear_sum_assignment(np.linalg.norm(centres[:, None] - places, axis=2))[1]
    if _spread(centres - places[order]) < allowed:
        return "each lies at another port, so the patterns and the positions are not in the same order"
    return None


def check_centres(centres: np.ndarray, places: np.ndarray, notes: list[str]) -> None:
    """Each pattern's phase centre lies near its port, but for an offset that all share. Both are in wavelengths."""
    stray = _spread(centres - places)
    if not _spread(places) or stray < max(_LEAST_STRAY, _STRAY_SHARE * _spread(places)):
        return
    said = f"phase centres lie {stray:.3g} wavelengths from their ports"
    if cause := _cause_of_stray(centres - centres.mean(0), places - places.mean(0)):
        raise InputError(f"the patterns' {said}: {cause}")
    notes.append(f"The patterns' {said}; check the positions, their order, the origin and the sign of time.")


def _check_poles(table: FieldTable, names: tuple[str, ...], notes: list[str]) -> None:
    """At a pole every φ is the same direction, so the field along x and y must not change with it."""
    phi = np.linspace(0, 2 * np.pi, table.values.shape[1], endpoint=False)[:, None]
    peaks = np.abs(table.values[::2, ::2]).max((0, 1, 2))
    for row, sign in ((0, 1), (-1, -1))[: 2 if table.theta_deg[-1] == 180 else 1]:
        along, across = sign * table.values[row, :, 0], table.values[row, :, 1]
        x, y = along * np.cos(phi) - across * np.sin(phi), along * np.sin(phi) + across * np.cos(phi)
        if (shares := np.hypot(x.std(0), y.std(0)) / peaks).max() > _POLE_SPREAD:
            notes.append(
                f"The field of port {names[shares.argmax()]} changes with φ at the pole θ = {table.theta_deg[row]:g}°, "
                "which no field can: its columns may be in another basis than their headings say, or have a wrong sign."
            )
            return


def _cause_of_scale(watts: float) -> str:
    if watts > 1e4:
        return "its field may be in millivolts or microvolts, under a heading that does not say so"
    if watts < _LEAST_POWER:
        return "its field may be in another unit, at a range, or for a source of 1 V"
    return "it may be for another power than 1 W (array.embedded.power_w), or in RMS and not peak volts"


def _check_efficiency(ports: Ports, index: int, notes: list[str]) -> None:
    rows = port_power.account(ports, index)
    most, best = max(rows, key=lambda row: row.radiated), max(rows, key=lambda row: row.radiated - (row.accepted or 1))
    said = f"{most.name} radiates {most.radiated:.3g} W for 1 W arriving"
    if most.radiated > _IMPOSSIBLE_POWER:
        raise InputError(f"port {said}, which no passive array can: {_cause_of_scale(most.radiated)}")
    if not _LEAST_POWER < most.radiated < _DOUBTFUL_POWER:
        notes.append(f"Port {said}, so its scale and all gains are in doubt: {_cause_of_scale(most.radiated)}.")
    elif best.accepted is not None and best.radiated > best.accepted + _MOST_EXCESS:
        notes.append(
            f"Port {best.name} radiates {best.radiated:.3g} W but accepts {best.accepted:.3g} W: an efficiency over 1."
        )


def _excess(gram: np.ndarray, scattering: np.ndarray, kept: np.ndarray) -> float:
    """The most by which a drive of 1 W at the kept ports radiates more than the array accepts."""
    returned = scattering[:, kept]
    return float(np.linalg.eigvalsh(gram + returned.conj().T @ returned)[-1] - 1)


def _reordered_excess(gram: np.ndarray, scattering: np.ndarray, kept: np.ndarray) -> float:
    """The excess in the best order of the ports; among many, after exchanges that bring G nearest to I − SᴴS."""
    accepted, order = np.eye(len(kept)) - scattering[:, kept].conj().T @ scattering[:, kept], np.arange(len(kept))
    if len(kept) <= _MOST_PERMUTED:
        return min(_excess(gram, scattering, np.array(own)) for own in permutations(kept))
    for _ in range(len(kept) if len(kept) <= _MOST_PORTS // 3 else 0):
        options = [order]
        for first, second in combinations(range(len(kept)), 2):
            options.append(order.copy())
            options[-1][[first, second]] = order[[second, first]]
        order = min(options, key=lambda own: np.linalg.norm(gram - accepted[np.ix_(own, own)]))
    return _excess(gram, scattering, kept[order])


def _cause_of_excess(gram: np.ndarray, ports: Ports, index: int, kept: np.ndarray) -> str:
    if ports.scattering is None:
        return "the patterns may be of elements that were solved alone, or with the other ports open or shorted"
    scattering, allowed = ports.scattering[index], _MOST_EXCESS / 2
    if _excess(gram, scattering.conj(), kept) < allowed:
        return f"the two differ in {_TIME}"
    if _reordered_excess(gram, scattering, kept) < allowed:
        return "they agree with the ports in another order, so check the order of the Touchstone file's ports"
    for ohms in _USUAL_OHMS:
        if _excess(gram, renormalised(scattering, ports.ohms, np.full(len(ports), ohms)), kept) < allowed:
            return f"they agree for a reference impedance of {ohms:g} Ω, and the file's is {ports.impedance:g} Ω"
    return "check that both come from one model, with the same port order, reference impedance and power"


def check(ports: Ports, speed: float) -> list[str]:
    """Notes on what is in doubt; an InputError for what cannot be. `speed` is the wave's, in m/s."""
    notes: list[str] = []
    _check_poles(ports.patterns[0], ports.names, notes)
    for index, (frequency, table) in enumerate(zip(ports.frequencies, ports.patterns, strict=True)):
        doubts: list[str] = []
        _check_efficiency(ports, index, doubts)
        places = ports.positions * frequency / speed
        middle = places[np.linalg.norm(places - places.mean(0), axis=1).argmin()]
        apart = np.linalg.norm(places - middle, axis=1)
        kept = np.sort(np.argsort(apart)[: min(_MOST_PORTS, int((apart <= _WIDEST_REACH).sum()))])
        gram = port_power.gram(FieldTable(table.theta_deg, table.values[..., kept]), places[kept] - middle)
        scattering = np.zeros((1, len(ports))) if ports.scattering is None else ports.scattering[index]
        allowed = _MOST_EXCESS_ALONE if ports.scattering is None else _MOST_EXCESS
        if (excess := _excess(gram, scattering, kept)) > allowed:
            doubts.append(
                f"At {frequency / 1e9:g} GHz some drive of 1 W radiates {excess:.2f} W more than the array accepts, "
                f"which no passive array can: {_cause_of_excess(gram, ports, index, kept)}."
            )
        if doubts:  # one frequency tells the cause
            return notes + doubts
    return notes
