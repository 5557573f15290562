"""Every public name, argument, flag and spec key of a release is still there."""

import interface
import pytest
from reference import ROOT

import jaxarray
from jaxarray.model import spec

RELEASES = sorted((ROOT / "tests" / "data" / "interface").glob("*.txt"))


def test_the_releases_are_recorded():
    assert {"0.1.0", "0.2.0"} <= {path.stem for path in RELEASES}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_that_was_released_has_gone(release):
    assert sorted(set(release.read_text().splitlines()) - set(interface.names())) == []


def test_a_spec_built_from_the_classes_of_the_first_release_is_designed():
    beam = spec.Beam(main=spec.Region(shape="disk", radius=0.25), weights="real")
    design = spec.Design(objective="sidelobe_level", vary=["weights"])
    stated = spec.Spec(
        array=spec.Array(layout="line", count=12), beam=[beam], design=design, search=spec.Search(seed=1)
    )
    assert isinstance(stated.beam[0], spec.BeamTable)
    assert jaxarray.design(stated).proof.kind == "optimal"
