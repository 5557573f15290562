"""Write the data of the example "coupled-dipoles", in the files that HFSS would export.

    python scripts/coupled_dipoles.py jaxarray/examples/dipoles

Half-wave dipoles along y stand side by side a quarter of a wavelength over ground. Their currents are sinusoids, and
their mutual impedances those of the induced-EMF method (Carter, 1932). Each has its own reactance tuned out.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.special import sici

COUNT, SPACING, HEIGHT, FREQUENCY, OHMS, STEP_DEG = 8, 0.45, 0.25, 2.4e9, 75.0, 7.5


def mutual(distance: np.ndarray) -> np.ndarray:
    """The impedance between two parallel half-wave dipoles this many wavelengths apart."""
    diagonal = np.hypot(distance, 0.5)
    sines, cosines = sici(2 * np.pi * np.array([distance, diagonal + 0.5, distance**2 / (diagonal + 0.5)]))
    return 30 * np.tensordot([2, -1, -1], cosines - 1j * sines, 1)


def write(folder: Path) -> None:
    x = (np.arange(COUNT) - (COUNT - 1) / 2) * SPACING
    apart, one = np.abs(x[:, None] - x) + 1e-6, np.eye(COUNT)
    impedance = mutual(apart) - mutual(np.hypot(apart, 2 * HEIGHT))
    impedance -= 1j * impedance[0, 0].imag * one
    admittance = np.linalg.inv(impedance + OHMS * one)
    theta, phi = np.radians(np.mgrid[0:90.1:STEP_DEG, 0:360.1:STEP_DEG]).reshape(2, -1)
    u, v = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
    size = 120 * np.cos(np.pi / 2 * v) / np.maximum(1 - v * v, 1e-9) * np.sin(2 * np.pi * HEIGHT * np.cos(theta))
    element = size[:, None] * np.c_[np.cos(theta) * np.sin(phi), np.cos(phi)]
    folder.mkdir(parents=True, exist_ok=True)
    index, metres = ["Source Name\tFile Name\tX\tY\tZ"], 299_792_458 / FREQUENCY
    for port, currents in enumerate(admittance * np.sqrt(8 * OHMS), 1):
        field = element * (np.exp(2j * np.pi * np.outer(u, x - x[port - 1])) @ currents)[:, None]
        angles = "".join(f"0 {end} {round(end / STEP_DEG) + 1}\n" for end in (90, 360))
        header = f"{angles}Frequencies 1\nFrequency {FREQUENCY:g}"
        np.savetxt(folder / f"dipole_{port}.ffd", field.view(float).round(4) + 0.0, "%.6g", header=header, comments="")
        index.append(f"dipole{port}:1\tdipole_{port}\t{x[port - 1] * metres:.9f}\t0\t0")
    (folder / "exportelement.txt").write_text("\n".join(index) + "\n")
    lines = [f"# GHz S RI R {OHMS:g}", *(f"! Port[{port}] = dipole{port}" for port in range(1, COUNT + 1))]
    rows = (
        " ".join(f"{part:.6f}" for part in four) for four in (one - 2 * OHMS * admittance).view(float).reshape(-1, 8)
    )
    (folder / f"dipoles.s{COUNT}p").write_text("\n".join(lines) + f"\n{FREQUENCY / 1e9:g} " + "\n ".join(rows) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
