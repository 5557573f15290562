"""The pinned designs of pins.py still end as they did, and no worse."""

import pins
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.optimised]

TOLERANCES = {"sll_db": 0.5, "directivity_dbi": 0.1, "gain_dbi": 0.1, "efficiency": 0.01, "half_width_deg": 0.05}
"""How much worse a local optimum may be. Another processor rounds differently, which can lead a start elsewhere.
`python tests/pins.py compare` shows exact differences on one machine."""


def tolerance(pinned):
    if pinned["proof"] == "optimal":
        return 2e-3 * abs(pinned["value"])
    return TOLERANCES.get(pinned["figure"], 0.06 * abs(pinned["value"]))


def test_every_case_is_pinned():
    assert set(pins.recorded()) == set(pins.CASES)


@pytest.mark.parametrize("name", pins.CASES)
def test_a_pinned_design_is_no_worse(name):
    pinned, found = pins.recorded()[name], pins.outcome(name)
    assert (found["method"], found["status"], found["proof"]) == (pinned["method"], pinned["status"], pinned["proof"])
    loss = (found["value"] - pinned["value"]) * (1 if pinned["lower_is_better"] else -1)
    assert loss <= tolerance(pinned)
