"""Builds the rows and parameters of a beam's cone program from its requirements and a working set."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxarray.figures.figure import Figure, Moduli, PatternIntegral, PowerRatio
from jaxarray.model.beam import Beam
from jaxarray.radiation.response import Response
from jaxarray.radiation.states import State
from jaxarray.synthesis.convex import constant_modulus, paired_limits
from jaxarray.synthesis.convex.figure_states import HeldState
from jaxarray.synthesis.convex.linear import root
from jaxarray.synthesis.convex.requirements import BeamRequirements, is_ratio
from jaxarray.synthesis.convex.terms import RatioTerm, Terms
from jaxarray.synthesis.convex.working_set import WorkingSet, aligned
from jaxarray.synthesis.roles import GAINS, Role

if TYPE_CHECKING:
    from jaxarray.synthesis.convex.user_constraints import UserConstraints

_FIGURE_MARGIN = 1e-6
"""Limits on figures are tightened by this fraction, because their tolerance cannot absorb the solver's error."""
_MIN_DENOMINATOR = 1e-9
"""Prevents a division by zero at a state in which the beam vanishes."""
_CELLS_AT_ONCE = 16
"""The cells are padded to a multiple of this, so that few different cvxpy problems are built."""


class TermBuilder:
    """Makes the `Terms` that `formulation` turns into constraints."""

    def __init__(self, requirements: BeamRequirements) -> None:
        self.requirements = requirements
        self.linear = requirements.linear
        self.beam = requirements.beam
        self.problem = requirements.problem
        self._cached_numerator = cache(self._numerator)

    def _add_pattern_limits(self, terms: Terms, working_set: WorkingSet, minimising: bool) -> None:
        """Add the samples, grouped by the variable that bounds them. Unless `minimising`, a goal is a fixed ceiling."""
        samples = working_set.samples
        bounded = dict[str, list[int]]()
        for constraint_index, (constraint, role) in enumerate(
            zip(self.requirements.sampler.constraints, self.requirements.sampler.roles, strict=True)
        ):
            elastic = constraint.name in working_set.elastic
            is_minimised = role == Role.GOAL and minimising and not working_set.elastic
            if self.requirements.sampler.paired[constraint_index]:
                paired_limits.add_levels(terms, self.requirements, working_set, constraint_index, is_minimised)
            if role in GAINS:
                paired_limits.add_gains(terms, self.requirements, working_set, constraint_index)
            elif role in (Role.FLOOR, Role.TOP):
                name = "tops" if role == Role.TOP else "elastic floors" if elastic else "floors"
                bounded.setdefault(name, []).append(constraint_index)
            elif elastic or is_minimised:
                bounded.setdefault("sidelobes", []).append(constraint_index)
            elif constraint.profile is not None:
                bounded.setdefault("ceilings", []).append(constraint_index)
        reference_factors = self.requirements.reference_factors(samples, working_set)
        scales = {"sidelobes": working_set.scale, "ceilings": working_set.relaxation}
        for name, constraint_indices in bounded.items():
            selected = (
                samples.constraint_indices == constraint_indices[0]
                if len(constraint_indices) == 1
                else np.isin(samples.constraint_indices, constraint_indices)
            )
            selected &= ~self.requirements.is_paired(samples)
            rows = samples.rows[selected]
            rows /= reference_factors[selected, None, None] * scales.get(name, 1.0)
            terms.add(name, aligned(rows[:, 0], working_set.linearisation_point) if name.endswith("floors") else rows)

    def _numerator(self, figure: Figure, state: State) -> np.ndarray:
        """Rows (m, components, variables) whose largest norm is the numerator of a figure's ratio."""
        form = figure.cone
        if isinstance(form, Moduli):
            return self._of_ports(form.over, state)[:, None]
        assert isinstance(form, PowerRatio)
        gram = sum(share * self.linear.power(name, state.ratio, state.aim) for name, share in form.over.items())
        return root(np.asarray(gram))[None]

    def _of_ports(self, port_rows: Callable[[Response, Beam], np.ndarray], state: State) -> np.ndarray:
        linear = self.linear
        beam = self.beam if state.aim == self.beam.aim else linear.states.beam_at(state.aim)
        return linear.of_ports(port_rows(linear.response(state.ratio), beam), state.ratio, state.aim)

    def _denominator(self, figure: Figure, held: HeldState, working_set: WorkingSet) -> np.ndarray:
        """Rows (1 or m, variables) that underestimate the denominator of a figure's ratio."""
        form = figure.cone
        linear = self.linear
        state = held.state
        linearisation_point = (
            linear.equal if working_set.linearisation_point is None else working_set.linearisation_point
        )
        if isinstance(form, PowerRatio) and form.under is not None:
            image = linear.power(form.under, state.ratio, state.aim) @ linearisation_point
            return image[None] / math.sqrt(linearisation_point @ image)
        if isinstance(form, Moduli) and form.under is not None:
            return aligned(self._of_ports(form.under, state), linearisation_point)
        if self.beam.difference and working_set.anchors is not None:
            lobes = working_set.anchors if held.lobes is None else held.lobes[:1]
            return aligned(lobes, linearisation_point).mean(0, keepdims=True)
        row = self.requirements.on_aim(state.ratio, state.aim)
        if self.requirements.convex_limits and self.requirements.has_one_denominator(figure):
            nominal = self.requirements.on_aim(1.0)
            return nominal.real[None] * (np.linalg.norm(row) / np.linalg.norm(nominal))
        return aligned(row[None], linearisation_point)

    def _add_ratio(
        self,
        terms: Terms,
        figure: Figure,
        held: HeldState,
        upper_limit: float | np.ndarray,
        under: np.ndarray | None,
        elastic: bool = False,
    ) -> None:
        """Add numerator / `upper_limit` ≤ `under`·z. Without `under`, the right side is the epigraph variable."""
        number = len(terms.ratios)
        if isinstance(figure.cone, PatternIntegral):
            is_nominal = held.state == self.linear.states.nominal
            cells = self.requirements.cells if is_nominal else self.requirements.figure_states.cells(held.state)
            assert cells is not None and held.edges is not None
            rows = cells.rows(held.edges)
            rows = np.vstack([rows, np.zeros((-len(rows) % _CELLS_AT_ONCE, rows.shape[1]))])
            kind = "sum"
            rows = rows * (len(rows) / upper_limit)
        else:
            kind = "norm"
            rows = self._cached_numerator(figure, held.state) / np.reshape(upper_limit, (-1, 1, 1))
        below = "" if under is None else terms.add(f"under {number}", under)
        terms.ratios.append(RatioTerm(kind, terms.add(f"over {number}", rows), below, elastic))

    def _states_of(self, figure: Figure, working_set: WorkingSet) -> list[HeldState]:
        """The states at which a figure is imposed, the nominal one first."""
        return [HeldState(self.linear.states.nominal, working_set.edges), *working_set.states.get(figure, ())]

    def _add_user_constraints(self, terms: Terms, working_set: WorkingSet) -> None:
        """Add the user's constraints, on weights that are normalised to a field of one at the aim."""
        linear = self.linear
        linearisation_point = (
            self.linear.equal if working_set.linearisation_point is None else working_set.linearisation_point
        )
        aim = (
            working_set.anchors[0]
            if self.beam.difference and working_set.anchors is not None
            else self.requirements.on_aim(1.0)
        )
        weights = linear.true_weights
        if not self.beam.difference:
            weights = weights * np.exp(-1j * np.angle(aim @ linearisation_point))
            if linear.is_complex:
                terms.add("aim phase", (aim * np.exp(-1j * np.angle(aim @ linearisation_point))).imag[None])
        terms.add("user weights", weights)
        terms.add("user scale", aligned(aim[None], linearisation_point))
        terms.user_constraints = self._user_constraints

    @cached_property
    def _user_constraints(self) -> "UserConstraints":
        from jaxarray.synthesis.convex.user_constraints import UserConstraints  # which imports cvxpy

        return UserConstraints(self.problem)

    def limits(self, working_set: WorkingSet, minimising: bool = False) -> Terms:
        """The terms of every limit except the DRR. The epigraph variable bounds the sidelobes only if `minimising`."""
        linear = self.linear
        terms = Terms(self.linear.size)
        if working_set.anchors is not None:
            terms.add("lobes", aligned(working_set.anchors, working_set.linearisation_point))
            if Role.TOP in self.requirements.sampler.roles:
                terms.flags |= {"free top", "balanced"} if self.beam.difference else {"free top"}
        elif self.beam.shaped and self.requirements.constant_modulus:
            terms.add("forward", aligned(self.requirements.on_aim(1.0)[None], working_set.linearisation_point))
        elif not self.beam.shaped:
            linearisation_point = (
                None
                if linear.has_one_reference and not self.requirements.constant_modulus
                else working_set.linearisation_point
            )
            terms.add("aim", aligned(self.requirements.on_aim(1.0)[None], linearisation_point))
        if self.beam.kind == "positive" and working_set.signs is None:
            terms.flags.add("positive")
        self._add_pattern_limits(terms, working_set, minimising)
        paired_limits.add_balance(terms, self.requirements, working_set)
        for figure, limit in self.requirements.figure_limits:
            upper_limit = figure.to_ratio(limit) * (
                working_set.relaxation if working_set.relaxation > 1 else 1 - _FIGURE_MARGIN
            )
            elastic = figure.name in working_set.elastic
            for held in self._states_of(figure, working_set):
                under = self._denominator(figure, held, working_set)
                typical = np.maximum(
                    np.abs(
                        under
                        @ (linear.equal if working_set.linearisation_point is None else working_set.linearisation_point)
                    ),
                    _MIN_DENOMINATOR,
                )
                coupling = self.requirements.coupling_factor(figure, working_set.linearisation_point, held.state)
                self._add_ratio(
                    terms, figure, held, upper_limit / coupling * typical, under / typical[:, None], elastic
                )
        if self.problem.user.convex is not None:
            self._add_user_constraints(terms, working_set)
        return terms

    def _add_drr(self, terms: Terms, working_set: WorkingSet, minimising: bool) -> None:
        """Add the DRR limit D: t ≤ sₙzₙ ≤ D·t where the sign sₙ is fixed, and |zₙ| ≤ D·t where it is free.

        For a complex weight, its phase at the linearisation point takes the place of the sign.
        """
        upper_limit = self.beam.drr
        if minimising:
            terms.flags.add("minimises drr")
            terms.numbers["scale"] = working_set.scale
        if self.requirements.constant_modulus and self.beam.kind == "complex":
            rows = constant_modulus.weight_rows(self.linear.size // 2)
            terms.add("along phases", aligned(rows, working_set.linearisation_point))
            if minimising or upper_limit is not None:
                terms.add(
                    "moduli", rows / (working_set.scale if minimising else (upper_limit or 1) * (1 - _FIGURE_MARGIN))
                )
        elif working_set.signs is not None and minimising:
            plus = (working_set.signs > 0) * 1.0
            minus = (working_set.signs < 0) * 1.0
            terms.numbers |= {"lowest": plus, "highest": -minus}
            terms.numbers |= {
                "low slope": (1 - plus) * working_set.scale,
                "high slope": (1 - minus) * working_set.scale,
            }
        elif working_set.signs is not None and upper_limit is not None:
            terms.numbers |= {
                "lowest": np.where(working_set.signs > 0, 1, -upper_limit),
                "highest": np.where(working_set.signs < 0, -1, upper_limit),
            }
        elif working_set.signs is not None:
            terms.add("signed", np.diag(working_set.signs)[working_set.signs != 0])

    def _add_objective(self, terms: Terms, working_set: WorkingSet) -> None:
        """Minimise a ratio by fixing its denominator at one (the Charnes-Cooper transformation).

        A state with a denominator of its own takes a step of the Dinkelbach method (Crouzeix et al., 1985).
        """
        objective = self.requirements.objective
        linearisation_point = (
            self.linear.equal if working_set.linearisation_point is None else working_set.linearisation_point
        )
        nominal, *others = self._states_of(objective, working_set)
        first = self._denominator(objective, nominal, working_set)
        typical = 1.0 if objective.is_against_aim else abs(first[0] @ linearisation_point)
        terms.add("denominator", first / typical)
        coupling = self.requirements.coupling_factor(objective, linearisation_point, nominal.state)
        self._add_ratio(terms, objective, nominal, working_set.scale * typical / coupling, None)
        for held in others:
            under = self._denominator(objective, held, working_set)
            share = abs(under[0] @ linearisation_point / (first[0] @ linearisation_point))
            expected = typical * max(share, _MIN_DENOMINATOR)
            scale = working_set.scale / self.requirements.coupling_factor(objective, linearisation_point, held.state)
            if self.requirements.has_one_denominator(objective):
                self._add_ratio(terms, objective, held, scale * expected, None)
            else:
                self._add_ratio(terms, objective, held, scale * expected, under / expected, elastic=True)

    def basis(self, working_set: WorkingSet) -> np.ndarray | None:
        """The basis to which the variables are restricted, if there is one."""
        if self.beam.kind == "phase" and working_set.linearisation_point is not None:
            return constant_modulus.tangent_basis(working_set.linearisation_point)
        return working_set.basis

    def terms(self, working_set: WorkingSet) -> Terms:
        """The terms of the whole program, whose cost is the objective's ratio divided by `working_set.scale`."""
        terms = self.limits(working_set, minimising=True)
        factors = self.linear.rms_factors
        self._add_drr(terms, working_set, self.problem.goal.minimises_drr and not working_set.elastic)
        if working_set.signs is None or working_set.ridge:
            terms.numbers |= {"rms": factors, "ridge": working_set.ridge, "inverse max size": 1 / working_set.max_size}
        if working_set.damping and working_set.linearisation_point is not None:
            terms.numbers |= {
                "rms": factors,
                "damping": working_set.damping,
                "last": factors * working_set.linearisation_point,
            }
        if is_ratio(self.requirements.objective) and not working_set.elastic:
            self._add_objective(terms, working_set)
        if (basis := self.basis(working_set)) is not None:
            terms.restrict_to(basis)
            if self.beam.kind == "phase":
                terms.add(
                    "phase step slack",
                    -constant_modulus.phase_step_limits(basis.shape[1] - 1, working_set.max_phase_step),
                )
        return terms
