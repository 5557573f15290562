"""What a release has stored must open in every later one. The folders are never rewritten."""

import json
import shutil

import pytest
import reference

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.io.checkpoint import Checkpoint

FOLDERS = sorted((reference.ROOT / "tests" / "data").glob("format-*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_stored_files_open_whole(folder):
    result, record = jaxarray.load_result(folder), json.loads((folder / "result.json").read_text("utf-8"))
    assert result.figures == record["figures"] and list(result.starts) == record["starts"] and result.met
    assert reference.sll_db(result.positions, result.weights, 0.3) == pytest.approx(result.figures.sll_db, abs=0.01)
    checkpoint = Checkpoint(folder, problem_of(source_of(folder / "spec.toml")), resume=True)
    assert len(checkpoint.known) == len(result.starts)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_stored_checkpoints_resume(folder, tmp_path):
    stored = jaxarray.load_result(folder)
    result = jaxarray.design(folder / "spec.toml", out=shutil.copytree(folder, tmp_path / "out"), resume=True)
    assert f"Resumed: {len(stored.starts)} finished starts came from the checkpoint." in result.notes
    assert result.figures.sll_db == pytest.approx(stored.figures.sll_db, abs=0.01)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 999}')
    with pytest.raises(jaxarray.InputError, match="upgrade"):
        jaxarray.load_result(tmp_path)
