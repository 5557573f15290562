"""What a proof may assume of the designs that it covers: the keys of `Proof.assumptions`, and the words for each."""

from collections.abc import Mapping
from typing import Any

from jaxarray.model.result import Proof

AGAINST_AIM = "against_aim"
ALL_ON = "all_on"
SYMMETRIC_WEIGHTS = "symmetric_weights"
MAX_RMS = "most_rms"
MAX_WEIGHT = "most_weight"
GIVEN_WEIGHTS = "given_weights"

_WORDS = {
    AGAINST_AIM: "levels are taken against the beam's direction",
    ALL_ON: "every element is on",
    SYMMETRIC_WEIGHTS: "the weights have the layout's symmetry",
    MAX_RMS: "the weights' RMS is at most {:,.0f} times that of equal weights with the same beam",
    MAX_WEIGHT: "no weight is above {:g} times the sum",
    GIVEN_WEIGHTS: "the weights are those that were given",
}


def proof(kind: str, ground: str, assumed: Mapping[str, float | bool], *claim: Any, nodes: int | None = None) -> Proof:
    """A proof whose basis spells its assumptions out. `claim` is its figure, bound and gap, as far as it has them."""
    words = "; ".join(_WORDS[name].format(value) for name, value in assumed.items())
    figure, bound, gap = (*claim, None, None, None)[:3]
    return Proof(kind, f"{ground} ({words})" if words else ground, figure, bound, gap, nodes, dict(assumed))


def joined(proofs: list[Proof]) -> dict[str, float | bool]:
    """What a design must keep for all of these proofs to cover it."""
    names = dict.fromkeys(name for own in proofs for name in own.assumptions)
    return {name: min(own.assumptions[name] for own in proofs if name in own.assumptions) for name in names}
