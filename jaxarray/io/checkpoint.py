"""The journal of finished starts. A resumed search draws the same starts again and finds their outcomes here.

Each line is a checksum and a JSON record, appended as a start ends. A line cut short by a crash fails its
checksum and is dropped.
"""

import hashlib
import json
import os
import time
import zlib
from pathlib import Path
from typing import Any

from jaxarray.io import files, store
from jaxarray.model.errors import InputError, blame
from jaxarray.model.problem import Problem
from jaxarray_solvers.outcome import StartResult, Status

NAME = "checkpoint.jsonl"
FORMAT_VERSION = 1
_LABELS = "whole problem"
"""The header's mark that keys cover all of a search's problem. Without it, starts may have legacy keys."""
_SYNC_SECONDS = 5
_FREE_KEYS = ("starts", "time_limit_s", "stop_at", "solver")
"""Settings of the search that a resumed run may change."""


def _stated(problem: Problem) -> dict[str, Any]:
    spec = problem.spec.model_dump(mode="json", exclude_defaults=True, exclude={"title", "tolerance", "search"})
    search = problem.spec.search.model_dump(mode="json", exclude_defaults=True, exclude=set(_FREE_KEYS))
    digest = hashlib.sha256(json.dumps(store.inputs_of(problem)).encode()).hexdigest()
    return json.loads(json.dumps(spec | {"search": search, "files that it names": digest}))


def _line(record: dict[str, Any]) -> bytes:
    text = json.dumps(record).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _records(data: bytes) -> list[Any]:
    return [
        json.loads(line[9:]) for line in data.split(b"\n") if line[9:] and line[:8] == b"%08x" % zlib.crc32(line[9:])
    ]


class Checkpoint:
    """The file is made when the first start ends. `method` is the one that made it, or None if it does not say."""

    def __init__(self, folder: Path, problem: Problem, resume: bool, method: str = "") -> None:
        self.path = folder / NAME
        self.header = {"format_version": FORMAT_VERSION, "spec": _stated(problem), "method": method, "labels": _LABELS}
        self.method: str | None = method
        self.known: dict[str, list[StartResult]] = {}
        self.reused = 0
        self._has_legacy_keys = False
        self._synced = 0.0
        self.trouble: str | None = None
        if resume and self.path.exists():
            with blame(self.path):
                self._load(files.read_bytes(self.path, 50 * files.MOST_BYTES))

    def _load(self, data: bytes) -> None:
        try:
            header, *records = _records(data)
            if header["format_version"] != FORMAT_VERSION:
                raise InputError(f"has format_version {header['format_version']!r}; upgrade jaxarray")
            self.method = header.get("method")
            self._has_legacy_keys = "labels" not in header
            theirs = header["spec"]
            ours = self.header["spec"]
            assert isinstance(ours, dict)
            if changed := [key for key in dict.fromkeys([*ours, *theirs]) if ours.get(key) != theirs.get(key)]:
                raise InputError(
                    f"belongs to another spec (it differs in: {', '.join(changed)}); "
                    "leave out --resume, or use another --out"
                )
            for row in records:
                x, trace = (store.unpack(row[key]).astype(row["dtype"]) for key in ("x", "trace"))
                result = StartResult(
                    x, row["merit"], row["violation"], trace, row["steps"], Status(row["status"]), row["seconds"]
                )
                self.known.setdefault(row["key"], []).append(result)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError("is not a checkpoint of jaxarray, or is damaged; leave out --resume") from None
        if not data.endswith(b"\n"):
            self._append(b"\n")

    @property
    def goes_by_index(self) -> bool:
        """Whether it holds starts whose keys, of the form "INDEX-digest", say nothing of where they came from."""
        return any(key.partition("-")[0].isdigit() for key in self.known)

    def _key_by_index(self, key: str, size: int | None) -> str | None:
        prefix = key.partition(":")[0] + "-"
        matches = (old for old, results in self.known.items() if old.startswith(prefix) and len(results[0].x) == size)
        return next(matches, None)

    def get(self, key: str, size: int | None = None, legacy_key: str | None = None) -> StartResult | None:
        """Take a start's outcome, which is given out only once.

        In a checkpoint of version 0.2 it is also found by its `legacy_key`, and in one of 0.1 by its index and `size`.
        Searches that shared a key get their outcomes in the order in which they wrote them.
        """
        found: str | None = key
        if key not in self.known and self._has_legacy_keys:
            found = legacy_key if legacy_key in self.known else self._key_by_index(key, size)
        if found is None or found not in self.known:
            return None
        self.reused += 1
        result = self.known[found].pop(0)
        if not self.known[found]:
            del self.known[found]
        return result

    def put(self, key: str, result: StartResult) -> None:
        row = result._asdict() | {
            "x": store.pack(result.x),
            "trace": store.pack(result.trace),
            "dtype": result.x.dtype.name,
        }
        self._append(_line({"key": key} | row))

    def _append(self, line: bytes) -> None:
        """A full disk ends the journal, not the search."""
        try:
            if not self.path.exists():
                files.write(self.path, _line(self.header))
            with self.path.open("ab") as file:
                file.write(line)
                if time.monotonic() > self._synced + _SYNC_SECONDS:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced = time.monotonic()
        except (OSError, InputError) as error:
            self.trouble = f"The checkpoint could not be written in full: {error}"
