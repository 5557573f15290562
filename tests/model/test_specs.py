import copy

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import disk, spec

import jaxarray
from jaxarray import InputError, examples
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.spec import METHODS
from jaxarray.synthesis.planner import Planner

GOOD = spec([4, 4], "efficiency", "positions", {"min_spacing": 0.5, "aperture": disk(2)}, main=0.3, sll_db=-10)


def changed(key, value):
    data = node = copy.deepcopy(GOOD)
    *tables, last = key.split(".")
    for table in tables:
        node = node.setdefault(table, {})
    node[last] = value
    return data


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("limits.min_spaceing", 0.5, "min_spaceing.*'min_spacing'"),
        ("limits.min_spacing", float("nan"), "limits.min_spacing"),
        ("limits.aperture.radius", -1, "limits.aperture.radius"),
        ("beam.sll_db", 20, "beam.sll_db.*negative"),
        ("array.count", [20, 20], "array.count.*cannot hold 400"),
        ("array.count", [10**6, 10**6], "over the limit"),
        ("array.spacing", "5 mm", "array.spacing.*frequency"),
        ("array.element", "patch", "array.element"),
        ("design.objective", "eficiency", "did you mean efficiency"),
        ("design.objective", "sidelobe_l1", "nearest.*sidelobe_power"),
        ("design.objective", "count", "needs 'selection'"),
        ("design.vary", ["weights"], "beam.weights"),
        ("limits.count", 5, "limits.count.*selection"),
        ("design.symmetry", "rotation-7", "design.symmetry"),
        ("search.method", "convex", "nearest method.*augmented"),
        ("limits.keep_out", [disk(3)], "no place"),
        ("limits.aperture", {"shape": "polygon", "points": [[0, 0], [3, 3], [3, 0], [0, 2]]}, "cross itself"),
        ("beam.guard", disk(0.1), "guard must hold"),
        ("limits.aperture.radius", 5000, "reduce the aperture"),
    ],
)
def test_refusals_name_the_key(key, value, message):
    with pytest.raises(InputError, match=message):
        jaxarray.design(changed(key, value))


KEYS = (
    "title array array.count array.spacing array.element array.band array.frequency array.subarray "
    "limits.aperture limits.footprint limits.keep_out limits.count beam beam.main beam.masks "
    "beam.nulls beam.scan_deg beam.theta_deg beam.taper beam.name design.vary design.symmetry "
    "search.seed two_way quantise tolerance"
)
LEAVES = st.one_of(
    st.booleans(), st.integers(-3, 40), st.integers(), st.floats(), st.sampled_from(["", "3 mm", "disk", "1e999"])
)


@settings(max_examples=300)
@given(
    st.sampled_from(KEYS.split()),
    st.one_of(
        LEAVES,
        st.lists(LEAVES, max_size=3),
        st.dictionaries(st.sampled_from(["shape", "radius", "name", "count"]), LEAVES),
    ),
)
def test_any_value_is_served_or_refused(key, value):
    try:
        assert Planner().plan(problem_of(source_of(changed(key, value)))).method in METHODS
    except InputError as error:
        assert key.split(".")[0] in str(error) or "array" in str(error) or "design" in str(error)


def test_lengths_with_units():
    array = {"layout": "line", "count": 3, "spacing": "5.353437 mm", "frequency": "28 GHz"}
    np.testing.assert_allclose(
        problem_of(source_of(spec(array, "directivity", "positions"))).positions, reference.line(3), atol=1e-6
    )


@pytest.mark.parametrize("layout", ["triangular", "rings", "sunflower"])
def test_layouts_keep_their_spacing(layout):
    positions = problem_of(
        source_of(spec({"layout": layout, "count": 37, "spacing": 0.7}, "directivity", "positions"))
    ).positions
    assert len(positions) == 37 and reference.least_distance(positions) == pytest.approx(0.7, rel=1e-3)


@pytest.mark.parametrize(
    "path",
    [
        *map(examples.path, examples.titles()),
        *sorted(set(reference.CASES.glob("*.toml")) - {reference.CASES / "published.toml"}),
    ],
    ids=lambda path: path.stem,
)
def test_bundled_specs_are_served_and_survive_a_round_trip(path):
    stated = jaxarray.load_spec(path)
    assert jaxarray.Spec.parse(stated.to_dict()).to_dict() == stated.to_dict()
    assert Planner().plan(problem_of(source_of(stated))).method in METHODS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_spec_files_as_users_save_them(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes(
        'Title = "Réseau à 30°"\r\n\r\n[ARRAY]\r\nLayout = "Line"\r\ncount = 4\r\n'.encode(encoding)
    )
    found = jaxarray.load_spec(tmp_path / "a.toml")
    assert (found.title, found.array.layout) == ("Réseau à 30°", "line")


def test_a_decimal_comma_in_a_spec_is_explained(tmp_path):
    (tmp_path / "a.toml").write_text("[array]\nspacing = 0,5\n")
    with pytest.raises(InputError, match=r"line 2.*decimal point"):
        jaxarray.load_spec(tmp_path / "a.toml")
