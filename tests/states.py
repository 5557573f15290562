"""Levels and figures over operating states by a plain sweep in NumPy, and random arrays to sweep."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Case:
    """A planar array or line of cos^q elements, with its beam. `labels` number its groups, if it has any."""

    positions: np.ndarray
    taper: np.ndarray
    main: float
    aim: np.ndarray = field(default_factory=lambda: np.zeros(2))
    scan: tuple = (0.0, 0.0)
    band: tuple = (1.0, 1.0)
    steering: str = "phase"
    q: int = 0
    labels: np.ndarray | None = None
    shares_weight: bool = False
    scales: bool = False
    bits: int = 0

    @property
    def is_line(self):
        return not self.positions[:, 1].any()

    def centres(self, shared):
        if not shared:
            return self.positions
        return np.array([self.positions[self.labels == label].mean(0) for label in self.labels])

    def lifted(self, uv):
        heights = np.sqrt(np.maximum(1 - (uv**2).sum(-1, keepdims=True), 0))
        return np.concatenate([uv, heights], -1)[..., : self.positions.shape[1]]

    def weights(self, aim, ratio=1.0):
        turns = self.centres(self.shares_weight) @ self.lifted(aim)
        if self.bits:
            turns = np.rint(turns * 2**self.bits) / 2**self.bits
        if self.steering != "phase":
            delayed = self.centres(self.shares_weight or self.steering == "subarray-delay")
            turns = turns + (ratio - 1) * delayed @ self.lifted(aim)
        return self.taper * np.exp(-2j * np.pi * turns)

    def field(self, uv, aim, ratio):
        gain = np.maximum(1 - (uv**2).sum(-1), 0) ** (self.q / 2)
        return np.abs(np.exp(2j * np.pi * ratio * self.lifted(uv) @ self.positions.T) @ self.weights(aim, ratio)) * gain

    def disk(self, centre, radius, count):
        """Directions that fill a disk, or an interval of u, and its edge, as far as they are visible."""
        axis = np.linspace(-1, 1, count)
        points = np.c_[axis, 0 * axis]
        if not self.is_line:
            square = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
            turns = np.linspace(0, 2 * np.pi, 4 * count, endpoint=False)
            points = np.vstack([square[np.hypot(*square.T) < 1], np.c_[np.cos(turns), np.sin(turns)]])
        points = centre + np.asarray(radius) * points
        return points[np.hypot(*points.T) <= 1 + 1e-12]

    def radius(self, ratio):
        return self.main / ratio if self.scales else self.main

    def peak(self, aim, ratio):
        points = self.disk(aim, self.radius(ratio), 15)
        for size in (0.15, 0.03, 0.005):
            best = points[self.field(points, aim, ratio).argmax()]
            points = self.disk(best, size * self.main, 7)
            points = np.vstack([best, points[np.hypot(*(points - aim).T) <= self.radius(ratio)]])
        return self.field(points, aim, ratio).max()

    def level_db(self, uv, aim, ratio):
        return 20 * np.log10(np.maximum(self.field(uv, aim, ratio), 1e-15) / self.peak(aim, ratio))

    def states(self, steerings, frequencies):
        aims = self.disk(self.aim, self.scan, steerings) if any(self.scan) else self.aim[None]
        return [(aim, ratio) for aim in aims for ratio in np.unique(np.linspace(*self.band, frequencies))]

    def swept_db(self, centre, radius, states, count, outside_guard=True):
        """The highest level over the states in a disk of directions, and on the part of the guard's edge within it."""
        worst = -np.inf
        for aim, ratio in states:
            guard = self.radius(ratio)
            edge = self.disk(aim, guard * (1 + 1e-9), 21)
            points = np.vstack([self.disk(centre, radius, count), edge[np.hypot(*(edge - centre).T) <= radius]])
            points = points[np.hypot(*(points - aim).T) >= guard * outside_guard]
            if len(points):
                worst = max(worst, self.level_db(points, aim, ratio).max())
        return worst

    def directivity_db(self, aim, ratio):
        """For elements in a plane that are isotropic or have a cos θ pattern, whose pair sums have closed forms."""
        z = 2 * np.pi * ratio * np.linalg.norm(self.positions[:, None] - self.positions, axis=2) + 1e-4
        kernel = (np.sin(z) - z * np.cos(z)) / z**3 / 2 if self.q else np.sin(z) / z
        weights = self.weights(aim, ratio)
        return 10 * np.log10(self.field(aim, aim, ratio) ** 2 / (weights.conj() @ kernel @ weights).real)

    def spec(self, folder, **beam):
        columns = ["x_lambda", "y_lambda", "z_lambda"][: self.positions.shape[1]]
        labels = np.arange(len(self.taper)) if self.labels is None else self.labels
        rows = [
            ",".join([*map(repr, row.tolist()), f"g{label}"]) for row, label in zip(self.positions, labels, strict=True)
        ]
        (folder / "array.csv").write_text("\n".join([",".join([*columns, "group"]), *rows]))
        array = {"file": str(folder / "array.csv"), "element": f"cos^{self.q}" if self.q else "isotropic"}
        array |= {"band": list(self.band), "steering": self.steering} if self.band != (1, 1) else {}
        beam = {
            "theta_deg": float(np.degrees(np.arcsin(np.hypot(*self.aim)))),
            "phi_deg": float(np.degrees(np.arctan2(self.aim[1], self.aim[0]))),
            "main": {"shape": "disk", "radius": self.main, "scales": self.scales},
            "scan_deg": np.degrees(np.arcsin(self.scan)).tolist(),
            "weights": "positive",
        } | beam
        if self.labels is not None:
            beam["groups"] = {"column": "group", "share": "weight" if self.shares_weight else "taper"}
        beam = {key: value for key, value in beam.items() if value is not None}
        return {"array": array, "beam": beam} | ({"quantise": {"phase_bits": self.bits}} if self.bits else {})


def uv_of(angles):
    theta, phi = np.radians(angles)
    return np.sin(theta) * np.array([np.cos(phi), np.sin(phi)])


def random_case(seed, planar, heights=False):
    """A jittered line or panel with a random feed, band and scan range."""
    random = np.random.default_rng(seed)
    columns, rows = (6, 4) if planar else (2 * int(random.integers(6, 14)), 1)
    cells = np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), -1).reshape(-1, 2)
    positions = (cells + random.uniform(-0.15, 0.15, cells.shape) * [1, planar]) * random.choice([0.45, 0.6, 0.9])
    positions = positions - positions.mean(0) * [1, planar]
    if heights:
        positions = np.c_[positions, random.uniform(-1, 1, len(cells)) * random.choice([0.05, 0.6])]
    steering = str(random.choice(["phase", "delay", "subarray-delay"]))
    half_band = random.choice([0.02, 0.06]) if steering == "phase" else random.choice([0.1, 0.3])
    shares_weight = bool(random.random() < 0.3)
    grouped = shares_weight or steering == "subarray-delay"
    labels = cells[:, 1] * columns + cells[:, 0] // 2
    spread = np.array([np.abs(positions[labels == label, :2].mean(0) / np.ptp(positions[:, 0])) for label in labels])
    return Case(
        positions,
        np.exp(-random.uniform(1, 6) * (spread**2).sum(1)),
        main=float(min((1.1 if planar else 1.8) / np.ptp(positions[:, int(planar)]), 0.6)),
        aim=np.array([random.choice([0, 0.2, -0.35]), random.choice([0, 0.15]) * planar]),
        scan=(float(random.choice([0.1, 0.45])), float(random.choice([0.1, 0.3]) * planar)),
        band=(1 - half_band, 1 + half_band) if steering == "subarray-delay" or random.random() < 0.7 else (1.0, 1.0),
        steering=steering,
        q=int(random.random() < 0.6),
        labels=labels if grouped else None,
        shares_weight=shares_weight,
        scales=bool(random.random() < 0.4),
    )
