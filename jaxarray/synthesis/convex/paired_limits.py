"""The terms of pattern limits that are relative to a field of each sample's own state, rather than to the peak."""

import math

import numpy as np

from jaxarray.figures.monopulse import IMBALANCE
from jaxarray.synthesis.convex.linear import root
from jaxarray.synthesis.convex.requirements import BeamRequirements
from jaxarray.synthesis.convex.terms import FLOOR_MARGIN, MAX_IMBALANCE, RatioTerm, Terms
from jaxarray.synthesis.convex.working_set import WorkingSet, aligned
from jaxarray.synthesis.roles import FLOOR_SHARE


def add_gains(terms: Terms, requirements: BeamRequirements, working_set: WorkingSet, constraint_index: int) -> None:
    """Add a limit in dBi. The field of 0 dBi is a norm, which is exact for a floor and linearised for a ceiling."""
    linear = requirements.linear
    constraint = requirements.sampler.constraints[constraint_index]
    samples = working_set.samples.take(working_set.samples.constraint_indices == constraint_index)
    point = working_set.linearisation_point
    elastic = constraint.name in working_set.elastic
    if not len(samples.ratios) or (constraint.sense > 0 and point is None):
        return
    typical = requirements.isotropic_fields(samples, linear.equal if point is None else point)
    rows = samples.rows / typical[:, None, None]
    typical_powers = 4 * math.pi * typical**2
    states, firsts, labels = np.unique(np.c_[samples.ratios, samples.aims], True, True, axis=0)
    if constraint.sense > 0 and point is not None:
        under = linear.incident_rows(point, samples.ratios, samples.aims) / typical_powers[:, None]
        if len(states) == 1:
            under_name = f"isotropic {constraint_index}"
            under = under[:1]
        else:
            under_name = f"paired isotropic {constraint_index}"
        names = terms.add(f"gain {constraint_index}", rows), terms.add(under_name, under)
        terms.ratios.append(RatioTerm("norm", *names, elastic))
        return
    for label, (ratio, *aim) in enumerate(states.tolist()):
        gram = linear.power("incident", ratio, tuple(aim)) / typical_powers[firsts[label]]
        names = (
            terms.add(f"isotropic {constraint_index} at {label}", root(gram)[None]),
            terms.add(f"gain {constraint_index} at {label}", aligned(rows[labels.ravel() == label, 0], point)),
        )
        terms.ratios.append(RatioTerm("gain floor", *names, elastic))


def add_levels(
    terms: Terms, requirements: BeamRequirements, working_set: WorkingSet, constraint_index: int, is_minimised: bool
) -> None:
    """Add one cone for each paired sample: the smaller of its field and its reference, below the other linearised."""
    constraint = requirements.sampler.constraints[constraint_index]
    samples = working_set.samples
    samples = samples.take((samples.constraint_indices == constraint_index) & requirements.is_paired(samples))
    if not len(samples.ratios):
        return
    factors = requirements.reference_factors(samples, working_set)[:, None]
    rows = samples.rows / factors[:, None]
    references = samples.references / factors
    if constraint.sense > 0:
        over = rows / (working_set.scale if is_minimised else 1.0)
        under = references
    else:  # dividing both sides by this share leaves a floor that share of the slack
        over = references * ((1 + FLOOR_MARGIN) / FLOOR_SHARE)
        under = rows[:, 0] / FLOOR_SHARE
    names = (
        terms.add(f"paired over {constraint_index}", over),
        terms.add(f"paired under {constraint_index}", aligned(under, working_set.linearisation_point)),
    )
    terms.ratios.append(RatioTerm("norm", *names, is_minimised or constraint.name in working_set.elastic))


def add_balance(terms: Terms, requirements: BeamRequirements, working_set: WorkingSet) -> None:
    """At each steering that is held besides the nominal one, bound each lobe of a difference beam by the other."""
    held = working_set.states.get(IMBALANCE, ())
    pairs = np.array([own.lobes for own in held if own.lobes is not None and len(own.lobes) == 2])
    point = working_set.linearisation_point
    if not len(pairs) or point is None:
        return
    pairs = pairs / np.abs(pairs @ point).max(1)[:, None, None]
    names = (
        terms.add("paired lobes", np.concatenate(pairs) / MAX_IMBALANCE),
        terms.add("paired other lobes", aligned(np.concatenate(pairs[:, ::-1]), point)),
    )
    terms.ratios.append(RatioTerm("norm", *names, working_set.elastic == requirements.limit_names))
