"""Classical tapers for evenly spaced elements, scaled to a largest weight of one."""

import warnings

import numpy as np

from jaxarray.model.errors import InputError

PARAMETERS = {
    "uniform": (),
    "chebyshev": ("sll_db",),
    "taylor": ("sll_db", "nbar"),
    "dpss": ("nw",),
    "kaiser": ("beta",),
    "gaussian": ("sigma",),
    "gegenbauer": ("sll_db", "alpha"),
}
_DEFAULTS = {"sll_db": -30.0, "nbar": 4, "nw": 1.5, "beta": 3.0, "sigma": 0.5, "alpha": 0.5}


def taper(name: str, count: int | tuple[int, int], **parameters: float) -> np.ndarray:
    """A classical taper.

    Args:
        name: "chebyshev", "taylor", "dpss", "kaiser", "gaussian" or "gegenbauer".
        count: The elements of a line, or (nx, ny) for the separable taper of a grid, x running fastest.
        **parameters: "chebyshev" takes `sll_db`; "taylor" `sll_db` and `nbar`; "dpss" `nw`, the product of count,
            spacing and half-width in u; "kaiser" `beta`; "gaussian" `sigma`, in half-lengths; "gegenbauer" `sll_db`
            and `alpha`.

    Returns:
        Real weights (n,).

    Raises:
        InputError: The name is unknown, or a parameter is missing.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> round(jaxarray.analyze(positions, jaxarray.taper("chebyshev", 8, sll_db=-30)).sll_db, 2)
        -30.0
    """
    if name not in PARAMETERS:
        raise InputError(f"a taper is one of {', '.join(PARAMETERS)}; got {name!r}")
    if unknown := set(parameters) - set(PARAMETERS[name]):
        raise InputError(f"the {name} taper takes {' and '.join(PARAMETERS[name]) or 'nothing'}; got {min(unknown)}")
    if not isinstance(count, int | np.integer):
        return np.outer(taper(name, count[1], **parameters), taper(name, count[0], **parameters)).ravel()
    given = _DEFAULTS | parameters
    if count < 1 or not given["sll_db"] < 0:
        raise InputError(f"a taper needs a positive count and a negative sll_db; got {count} and {given['sll_db']}")
    if name == "uniform" or count < 3:
        return np.ones(count)
    try:
        weights = _window(name, int(count), given)
    except ValueError as error:
        raise InputError(f"the {name} taper cannot be made: {error}") from None
    return weights / weights[np.abs(weights).argmax()]


def _window(name: str, count: int, given: dict[str, float]) -> np.ndarray:
    from scipy.signal import windows

    if name == "chebyshev":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # it concerns spectral analysis
            return windows.chebwin(count, -given["sll_db"])
    if name == "taylor":
        return windows.taylor(count, int(given["nbar"]), -given["sll_db"])
    if name == "dpss":
        return windows.dpss(count, given["nw"])
    if name == "kaiser":
        return windows.kaiser(count, given["beta"])
    if name == "gaussian":
        return windows.gaussian(count, given["sigma"] * (count - 1) / 2)
    return _gegenbauer(count, given["sll_db"], given["alpha"])


def _gegenbauer(count: int, sll_db: float, alpha: float) -> np.ndarray:
    """The pattern is C_{N−1}^α(x₀ cos(ψ/2)), with x₀ set so that the first sidelobe is at `sll_db`."""
    from scipy.optimize import brentq
    from scipy.special import eval_gegenbauer, roots_gegenbauer

    if not alpha > 0:
        raise ValueError(f"alpha must be positive; got {alpha}")
    lobe = roots_gegenbauer(count - 2, alpha + 1)[0][-1]
    wanted = abs(eval_gegenbauer(count - 1, alpha, lobe)) * 10 ** (-sll_db / 20)
    beyond = np.cosh((np.log(2 * 10 ** (-sll_db / 20)) + 1) / (count - 1))
    scale = brentq(lambda x: eval_gegenbauer(count - 1, alpha, x) - wanted, lobe, beyond, xtol=1e-15)
    psi = 2 * np.pi * np.arange(count) / count
    pattern = eval_gegenbauer(count - 1, alpha, scale * np.cos(psi / 2)) * np.exp(0.5j * (count - 1) * psi)
    return np.fft.fft(pattern).real


def kind_of(taper: np.ndarray) -> str:
    """The narrowest kind of weights that holds this taper."""
    fits = misfits(taper)
    return next(kind for kind in fits if fits[kind] < 1e-6)


def misfits(taper: np.ndarray) -> dict[str, float]:
    """How far a taper is from each kind of weights, in units of its largest weight."""
    taper = taper / taper[np.abs(taper).argmax()]
    gaps = {"uniform": taper - 1, "positive": taper - abs(taper), "real": taper.imag, "phase": abs(taper) - 1}
    return {kind: float(np.abs(gap).max()) for kind, gap in gaps.items()} | {"complex": 0.0}


def is_unsteered(weights: np.ndarray, steering: np.ndarray, difference: bool = False) -> bool:
    """Whether weights are a bare taper, and not finished ones: the reading that points at the beam's direction.

    A `difference` beam has a null there, so its sum says nothing, and real weights are taken for a taper.
    """
    if difference and not weights.imag.any():
        return True
    return bool(abs(weights.sum()) >= abs((weights / steering).sum()))
