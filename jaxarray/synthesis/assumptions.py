"""The assumptions that a proof may make: the keys of `Proof.assumptions`, and the description of each."""

from collections.abc import Mapping

from jaxarray.model.result import Proof

AGAINST_AIM = "against_aim"
ALL_ON = "all_on"
SYMMETRIC_WEIGHTS = "symmetric_weights"
MAX_RMS = "most_rms"
MAX_WEIGHT = "most_weight"
GIVEN_WEIGHTS = "given_weights"

_DESCRIPTIONS = {
    AGAINST_AIM: "levels are taken against the beam's direction",
    ALL_ON: "every element is on",
    SYMMETRIC_WEIGHTS: "the weights have the layout's symmetry",
    MAX_RMS: "the weights' RMS is at most {:,.0f} times that of equal weights with the same beam",
    MAX_WEIGHT: "no weight is above {:g} times the sum",
    GIVEN_WEIGHTS: "the weights are those that were given",
}


def proof(
    kind: str,
    basis: str,
    assumed: Mapping[str, float | bool],
    figure: str | None = None,
    bound: float | None = None,
    gap: float | None = None,
    nodes: int | None = None,
) -> Proof:
    """A proof whose basis also describes its assumptions."""
    described = "; ".join(_DESCRIPTIONS[name].format(value) for name, value in assumed.items())
    return Proof(kind, f"{basis} ({described})" if described else basis, figure, bound, gap, nodes, dict(assumed))


def joined(proofs: list[Proof]) -> dict[str, float | bool]:
    """The assumptions under which all of these proofs hold together."""
    names = dict.fromkeys(name for each in proofs for name in each.assumptions)
    return {name: min(each.assumptions[name] for each in proofs if name in each.assumptions) for name in names}
