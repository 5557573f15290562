"""Small solved arrays in the files of several solvers, made from closed forms. It shares no code with the product."""

import numpy as np

ETA, LIGHT = 376.730313, 299_792_458.0


def unit(theta_deg, phi_deg):
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def dipole(axis, theta, phi):
    """rEθ and rEφ (…, 2) of a short dipole that radiates 1 W."""
    return np.stack([unit(theta + 90, phi) @ axis, unit(90 + 0 * theta, phi + 90) @ axis], -1) * np.sqrt(
        0.75 * ETA / np.pi
    )


def huygens(theta, phi):
    """The same of an x-polarised source whose field is cos²(θ/2), with a directivity of 3."""
    size = np.cos(np.radians(theta) / 2) ** 2 * np.sqrt(1.5 * ETA / np.pi)
    return np.stack([size * np.cos(np.radians(phi)), -size * np.sin(np.radians(phi))], -1)


class Array:
    """Port n drives the sources `elements` at `places`, in metres, by column n of `mixing`. A wavelength is 1 m."""

    def __init__(self, places, elements=None, mixing=None, scattering=None):
        self.places = np.pad(np.asarray(places, float), ((0, 0), (0, 3 - np.shape(places)[1])))
        self.elements = elements or [huygens] * len(places)
        self.mixing, self.scattering = np.eye(len(places)) if mixing is None else mixing, scattering

    def fields(self, theta, phi, ratio=1.0):
        """(…, 2, ports), with phases about the origin."""
        theta, phi = np.broadcast_arrays(theta, phi)
        own = np.stack([element(theta, phi) for element in self.elements], -1)
        return own * np.exp(2j * np.pi * ratio * unit(theta, phi) @ self.places.T)[..., None, :] @ self.mixing

    def write_hfss(self, folder, step=6, ratios=(1.0,)):
        theta, phi = np.mgrid[0:180.1:step, 0:360.1:step]
        index = ["Source Name  File Name  X  Y  Z"]
        for n, place in enumerate(self.places):
            text = f"0 180 {len(theta)}\n0 360 {theta.shape[1]}\nFrequencies {len(ratios)}\n"
            for ratio in ratios:
                back = np.exp(-2j * np.pi * ratio * unit(theta, phi) @ place)[..., None]
                text += f"Frequency {ratio * LIGHT}\n" + rows(
                    (self.fields(theta, phi, ratio)[..., n] * back).reshape(-1, 2)
                )
            (folder / f"element_{n + 1}.ffd").write_text(text)
            index.append(f"A[1,{n + 1}]p:1 element_{n + 1} {place[0]} {place[1]} {place[2]}")
        (folder / "index.txt").write_text("\n".join(index))
        table = {"index": str(folder / "index.txt")}
        if self.scattering is not None:
            table["touchstone"] = str(self.write_touchstone(folder, self.scattering, range(len(self.places))))
        return {"embedded": table, "frequency": LIGHT}

    def write_touchstone(self, folder, scattering, ports):
        names = "".join(f"! Port[{k}] = A[1,{n + 1}]p\n" for k, n in enumerate(ports, 1))
        blocks = "".join(f"{ratio * LIGHT} " + rows(scattering + 0j) for ratio in (0.5, 1.0, 1.5))
        (path := folder / f"array.s{len(scattering)}p").write_text(f"# Hz S RI R 50\n{names}{blocks}")
        return path

    def write_origin_files(self, folder, kind, step=5):
        """As CST, for 0.5 W; as FEKO, for 2 W; or as NEC, for 1 V behind 50 ohms."""
        phi, theta = (axis.ravel() for axis in np.mgrid[0:360.1:step, 0:180.1:step])
        counts = 360 // step + 1, 180 // step + 1
        for n, field in enumerate(np.moveaxis(self.fields(theta, phi), -1, 0), 1):
            if kind == "cst":
                text = f"3.0\nFarfield\n1\n0 0 0\n0 0 1\n1 0 0\n0.5\n0.5\n0.5\n{LIGHT}\n{counts[0]} {counts[1]}\n"
                text += rows(np.c_[phi, theta, parts(field * 0.5**0.5)])
            elif kind == "feko":
                text = f"#Frequency: {LIGHT}\n#No. of Theta Samples: {counts[1]}\n#No. of Phi Samples: {counts[0]}\n"
                text += '#Result Type: RealizedGain\n# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" '
                text += '"Re(Ephi)" "Im(Ephi)" "Gain(Total)"\n'
                gain = 10 * np.log10(2 * np.pi * (abs(field) ** 2).sum(1) / ETA + 1e-20)
                text += rows(np.c_[theta, phi, parts(field * 2**0.5), gain])
            else:
                text = f"DATA CARD No: 1 LD 4 {n} 6 6 5.0E+01 0\nFREQUENCY : {LIGHT / 1e6} MHz\n"
                text += f"--- ANTENNA INPUT PARAMETERS ---\nTAG SEG\n {n} 6 0.0 1.0 0 0\n\nINPUT POWER = 1.0 Watts\n"
                polar = np.stack([abs(field) / 20, np.degrees(np.angle(1j * field))], -1).reshape(-1, 4)
                text += "--- RADIATION PATTERNS ---\n\nTHETA PHI\n" + rows(
                    np.c_[theta, phi, np.zeros((len(phi), 5)), polar]
                )
            (folder / f"field_(f=1)_[{n}].txt").write_text(text)
        return str(folder / "field_(f=1)_[*].txt")


def parts(values):
    return np.ascontiguousarray(values).view(float) if np.iscomplexobj(values) else values


def rows(values):
    return "".join(" ".join(f"{value:.7e}" for value in row) + "\n" for row in parts(values).tolist())


def coupled_line(count=6, spacing=0.5):
    apart = abs(np.arange(count)[:, None] - np.arange(count))
    coupling = np.where(apart, 0.16 * np.exp(-2j * np.pi * spacing * apart + 0.7j) / np.maximum(apart, 1) ** 2, 0)
    places = np.c_[(np.arange(count) - (count - 1) / 2) * spacing, np.zeros(count)]
    return Array(places, mixing=0.85 * (np.eye(count) + coupling), scattering=coupling + 0.15j * np.eye(count))
