"""Plain tables, and formats that are tables: HFSS custom arrays, CST .tsv, FEKO, CASA, phased-array-modeling."""

import re
from dataclasses import replace

import numpy as np

from jaxarray.io.grid import Grid, is_comment, sexagesimal
from jaxarray.io.layouts import columns, earth, radar
from jaxarray.io.layouts.columns import Column
from jaxarray.io.layouts.common import Layout, Options, assemble, default_unit
from jaxarray.model import layouts, units
from jaxarray.model.errors import InputError

_WEIGHT_ROLES = ("amplitude", "attenuation", "phase", "real", "imag")
_VOLTS = {"": 1.0, "v": 1.0, "mv": 1e-3, "uv": 1e-6}
_UNIT_IN_PROSE = re.compile(
    r"\b(?:units of|(?:positions?|coordinates?|locations?|lengths|values|[xyz])\s+(?:(?:are|is|given|listed)\s+)*in"
    r"(?:\s+(?:multiples|steps) of)?|(?<=[#!%] )in)\s+",
    re.IGNORECASE,
)
_PEER = ["element", "x", "y", "weight_real", "weight_imag", "weight_mag", "weight_phase_deg"]


def _unit_in_prose(text: str, notes: list[str]) -> str | None:
    """The unit in a line such as "positions in half wavelengths" or "in units of lambda/2"."""
    for found in _UNIT_IN_PROSE.finditer(text):
        unit = units.leading_unit(text[found.end() :].split("\n")[0])
        if unit is not None and unit != "in":  # "in" is more often the English word
            notes.append(f"A line above the table gives its unit, which was read as {unit}; --unit sets another.")
            return unit
    if re.search(r"(?i)half.{0,3}(wave|lambda|λ)|(lambda|λ|wavelength)\s*/\s*2", text):
        notes.append("A line above the table speaks of half wavelengths. If they are its unit, give --unit lambda/2.")
    return None


def _declared(grid: Grid) -> tuple[str | None, float | None]:
    """The unit and the design frequency that lines above the table state."""
    text = "\n".join(line[:300] for line in grid.preamble)
    phrases = re.findall(
        r"\bunits?\s*[:=][\s\"',;]*(?:d\s*=\s*|(?:multiples|steps) of )?([(\[]?\w.*|[½¼.].*)", text, re.IGNORECASE
    )
    if phrases:
        unit = units.leading_unit(phrases[0].lstrip("["))
        if unit is None:
            raise InputError(f"states the unit {phrases[0].strip(' ,;')[:40]!r}, which is not known")
    else:
        unit = "m" if [name.lower() for name in grid.header or ()] == _PEER else None
    found = re.search(r"design frequency\s*[:=]\s*([\d.,e+]+ ?\w*)", text, re.IGNORECASE)
    return unit, units.hertz(found[1].replace(",", ".")) if found else None


def _is_hfss(grid: Grid) -> bool:
    """Whether a line with the number of elements stands above rows of five values."""
    counts = [line.strip(" \t;,") for line in grid.preamble if not line.startswith(("!", "#"))]
    if grid.width != 5 or not counts or not re.fullmatch(r"[0-9]{1,30}", counts[-1]):
        return False
    if int(counts[-1]) != len(grid.rows):
        raise InputError(
            f"declares {int(counts[-1]):,} elements, as an HFSS array does, but has {len(grid.rows):,} rows"
        )
    return True


def _phase(values: np.ndarray, suffixes: np.ndarray, unit: str | None, notes: list[str]) -> np.ndarray:
    """In radians."""
    if stray := set(suffixes) - {"", "deg", "°", "rad"}:
        raise InputError(f"a phase has the unit {min(stray)!r}")
    if np.iscomplexobj(values) or unit not in (None, "deg", "rad"):
        raise InputError("phases must be real, and in degrees or radians")
    if unit is None and (bare := values[suffixes == ""]).any():
        if np.abs(bare).max() <= 2 * np.pi + 1e-3:
            raise InputError(
                "the phases state no unit and are all within ±2π, so they may be degrees or radians; "
                "say which with --phase-unit deg or --phase-unit rad (array.phase_unit in a spec)"
            )
        notes.append(
            "The phases state no unit. They exceed 2π, so they were read in degrees; --phase-unit rad sets radians."
        )
    return np.where((suffixes == "rad") | ((suffixes == "") & (unit == "rad")), values, np.radians(values))


def _amplitude(values: np.ndarray, suffixes: np.ndarray, unit: str | None, notes: list[str]) -> np.ndarray:
    if unit == "db" or "db" in suffixes:
        if np.iscomplexobj(values) or np.abs(values).max() > 1000:
            raise InputError("amplitudes in dB must be real, and within ±1000")
        return 10 ** (values / 20)
    if (stray := set(suffixes) - set(_VOLTS)) or unit not in (None, "linear"):
        raise InputError(f"an amplitude has the unit {min(stray) if stray else unit!r}")
    if unit is None and not np.iscomplexobj(values) and values.max() <= 0 > values.min():
        raise InputError(
            "no amplitude is positive, so they may be in dB; "
            "name the column amplitude_db or amplitude_linear with --columns"
        )
    return values * np.array([_VOLTS[suffix] for suffix in suffixes])


def _attenuated(values: np.ndarray, suffixes: np.ndarray, unit: str | None, notes: list[str]) -> np.ndarray:
    """The amplitudes that attenuations in dB leave."""
    if unit not in (None, "db") or np.iscomplexobj(values) or values.min() < 0 < values.max():
        raise InputError("attenuations must be in dB, and all of one sign")
    notes.append("The weights were read as attenuations in dB: the larger, the weaker the element.")
    return _amplitude(-np.abs(values), suffixes, "db", notes)


def _is_casa(grid: Grid) -> bool:
    """Whether this is a CASA antenna list: x, y, z, the dish's diameter and the pad."""
    declared = re.search(r"(?i)\b(coordsys|observatory)\s*=", "\n".join(grid.preamble))
    return bool(declared) or (grid.header is None and grid.width == 5 and grid.is_text(4) and not grid.is_text(0))


def _meanings(
    grid: Grid, options: Options, roles: radar.RoleColumn | None, notes: list[str]
) -> tuple[list[Column], str | None]:
    """What each column is, and the unit that the format gives to bare lengths."""
    hfss, roles_at = _is_hfss(grid), roles.at if roles else None
    notes += [note for note in grid.notes if not (hfss and "above the table" in note)]
    if options.columns:
        meanings = columns.given(options.columns, grid.width)
        if not grid.header or hfss:
            return meanings, None
        pairs = zip(meanings, grid.header, strict=False)
        return [own._replace(unit=own.unit or columns.unit_in(name, own.role)) for own, name in pairs], None
    if hfss:
        notes.append(f"Read as an HFSS custom array, with any bare phase in {options.phase_unit or 'rad'}.")
        bare = any(((suffixes == "") & (values != 0)).any() for values, suffixes in map(grid.column, range(3)))
        if bare and not options.unit:
            notes.append(
                "A bare length is in the model's units, which the file does not say; m was taken. --unit sets them."
            )
        weights = [Column("amplitude", "linear"), Column("phase", options.phase_unit or "rad")]
        return [*map(Column, "xyz"), *weights], options.unit or "m"
    if roles is None and _is_casa(grid) and grid.width >= 3:
        notes.append("Read as a CASA antenna list, in metres. The diameters are no weights, and were left out.")
        return [*map(Column, ("x", "y", "z", "-", "name", *"-" * grid.width))][: grid.width], "m"
    if grid.header and (named := columns.named(grid.header, notes, options.wanted, roles_at)):
        return named, None
    if grid.header and not any(map(is_comment, grid.preamble[-1:])) and grid.width > 2:
        raise InputError(
            f"the header {grid.header[:12]} names no x; say what the columns are, "
            "as in --columns x,y,amplitude,phase_deg"
        )
    if re.search(r"(?i)\b(longitude|latitude)\b\W*[a-z]", "\n".join(grid.preamble[-1:])):
        raise InputError("speaks of longitude and latitude, but heads no column so; say, as in --columns lon,lat,z")
    if roles is not None:
        radar.refuse_channel_numbers(grid, roles)
    return columns.guessed(grid, notes, roles_at), None


class _Reader:
    """The columns of one table, by their meaning. `unit` is that of lengths that state none."""

    def __init__(self, grid: Grid, options: Options, notes: list[str]) -> None:
        stated, frequency = _declared(grid)
        self.grid, self.notes, self.options = grid, notes, replace(options, frequency=options.frequency or frequency)
        given = [own.role for own in columns.given(options.columns, grid.width)] if options.columns else None
        role_column = radar.find(grid, given, options.wanted, notes)
        self.roles = role_column.roles if role_column else radar.counted(grid)
        self.meanings, implied = _meanings(grid, options, role_column, notes)
        self.where = {(own.role, own.beam): index for index, own in reversed(list(enumerate(self.meanings)))}
        lengths = (own.unit for own in self.meanings if own.role in ("x", "y", "z", "radius") and own.unit)
        self.unit = next(lengths, stated or implied)
        if self.unit and options.unit and self.unit != options.unit:
            raise InputError(f"states its lengths in {self.unit}, but the unit {options.unit} was asked for")

    def real(self, role: str) -> np.ndarray:
        if (role, "") not in self.where:
            return np.zeros(len(self.grid.rows))
        if np.iscomplexobj(values := self.grid.column(self.where[role, ""])[0]):
            raise InputError(f"the column {role} must be real")
        return values

    def angle(self, role: str) -> np.ndarray:
        """In radians, from degrees unless the header says otherwise."""
        if role in ("longitude", "latitude") and self.grid.is_text(self.where[role, ""]):
            cells = self.text(self.where[role, ""])
            if None in (angles := list(map(sexagesimal, cells))):
                raise InputError(f"the {role} {cells[angles.index(None)][:40]!r} is no degrees, minutes and seconds")
            return np.radians(np.array(angles))
        in_radians = (role, "") in self.where and self.meanings[self.where[role, ""]].unit == "rad"
        return self.real(role) if in_radians else np.radians(self.real(role))

    def _length(self, role: str) -> np.ndarray:
        if (role, "") not in self.where:
            return np.zeros(len(self.grid.rows))
        (values, suffixes), own = self.grid.column(self.where[role, ""]), self.meanings[self.where[role, ""]].unit
        scales = np.zeros(len(values))
        for suffix in set(suffixes[values != 0]):
            if not suffix and not own:
                if not (self.unit or self.options.unit):
                    self.unit = _unit_in_prose("\n".join(line[:300] for line in self.grid.preamble), self.notes)
                self.unit = self.unit or default_unit(self.options, self.options.frequency, self.notes)
            if (unit := units.length_unit(suffix or own or self.unit or "")) is None:
                raise InputError(f"the column {role} has a unit that is no length")
            scales[suffixes == suffix] = units.wavelengths_per(unit, self.options.wave)
        return self.real(role) * scales

    def positions(self) -> np.ndarray:
        """In wavelengths, and in a local frame if they were given on the Earth."""
        wave, said = self.options.wave, " ".join([*self.grid.preamble, *(self.grid.header or ())]).lower()
        if ("radius", "") in self.where and ("x", "") not in self.where:
            radius, azimuth = self._length("radius"), self.angle("azimuth")
            if self.meanings[self.where["azimuth", ""]].unit is None:
                self.notes.append("The angles round the centre state no unit, and were read in degrees from x to y.")
            return np.c_[radius * np.cos(azimuth), radius * np.sin(azimuth), self._length("z")]
        if ("x", "") not in self.where:
            if ("latitude", "") not in self.where:
                raise InputError("has a longitude, but no latitude")
            self.unit = self.unit or self.options.unit or "m"
            height = self._length("z") * wave.metres
            return (
                earth.from_geodetic(self.angle("longitude"), self.angle("latitude"), height, self.notes) / wave.metres
            )
        points = np.transpose([self._length(role) for role in "xyz"])
        if wave.frequency is None:
            if earth.is_earth_centred(points):
                raise InputError("holds Earth-centred coordinates, which are in metres: give --frequency")
            return points
        if earth.is_earth_centred(metres := points * wave.metres):
            return earth.from_earth_centred(metres, self.notes) / wave.metres
        if re.search(r"coordsys\s*=\s*xyz", said):
            raise InputError("says coordsys=XYZ, but its positions are not Earth-centred ones on the ground")
        if earth.is_on_a_map(metres):
            return earth.from_map(metres, "utm" in said, self.notes) / wave.metres
        return points

    def frames(self) -> np.ndarray | None:
        """Each element's own axes, if any is turned."""
        phi, theta, gamma = map(self.angle, columns.EULER)
        if phi.any() or theta.any() or gamma.any():
            self.notes.append("Phi, Theta and Gamma were read as turns about z, the new y and the new z.")
            normals = np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
            return layouts.frames(normals, gamma + np.where(np.abs(np.sin(theta)) < 1e-12, phi * np.cos(theta), 0))
        roles = ("normal_x", "normal_y", "normal_z")
        if not any((role, "") in self.where for role in roles):
            upwards = np.tile([0.0, 0.0, 1.0], (len(self.grid.rows), 1))
            return layouts.frames(upwards, self.angle("roll")) if self.angle("roll").any() else None
        normals = np.transpose([self.real(role) for role in roles])
        if (zero := np.flatnonzero(~(np.linalg.norm(normals, axis=1) > 0))).size:
            raise InputError(f"line {self.grid.rows[zero[0]][0]}: the normal is zero")
        return layouts.frames(normals, self.angle("roll"))

    def text(self, index: int) -> tuple[str, ...]:
        return tuple(cells[index].removeprefix("'") for _, cells in self.grid.rows)


def read(grid: Grid, options: Options) -> Layout:
    """The layout in a grid of cells."""
    notes: list[str] = []
    reader = _Reader(grid, options, notes)
    meanings, where, coordinates, weights = reader.meanings, reader.where, list(reader.positions().T), []
    names = list(dict.fromkeys(beam for role, _, beam in meanings if role in _WEIGHT_ROLES))
    for name in names:
        if ("real", name) in where or ("imag", name) in where:
            weights.append(
                sum(
                    grid.column(where[role, name])[0] * k
                    for role, k in (("real", 1), ("imag", 1j))
                    if (role, name) in where
                )
            )
            continue
        weight = np.ones(len(grid.rows), complex)
        if (at := where.get(("amplitude", name))) is not None:
            weight = weight * _amplitude(*grid.column(at), meanings[at].unit, notes)
        if (at := where.get(("attenuation", name))) is not None:
            weight = weight * _attenuated(*grid.column(at), meanings[at].unit, notes)
        if (at := where.get(("phase", name))) is not None:
            weight = weight * np.exp(1j * _phase(*grid.column(at), meanings[at].unit or options.phase_unit, notes))
        weights.append(weight)
    labels = [index for index, own in enumerate(meanings) if own.role == "name"]
    distinct = max(map(reader.text, labels), key=lambda cells: len(set(cells)), default=())
    wanted = {
        name.lower(): reader.text(k) for k, name in enumerate(grid.header or ()) if name.lower() in options.wanted
    }
    more = {"frames": reader.frames(), "element_names": distinct, "columns": wanted}
    has_phases = any(
        own.role in ("phase", "real", "imag") or (own.role == "amplitude" and np.iscomplexobj(grid.column(index)[0]))
        for index, own in enumerate(meanings)
    )
    return assemble(
        coordinates, weights, names, reader.options.frequency, notes, roles=reader.roles, has_phases=has_phases, **more
    )
