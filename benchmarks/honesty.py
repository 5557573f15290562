"""What a search shows beside what it returns, and where its seconds go."""

import tomllib

from timing import CASES, Rows, disk_spec

import jaxarray

FIELD = "microphones-63", "station-256", "terminal-1020", "ultrasound-32x32", "thinned-3116"
HOST_SECONDS = 300


def shown() -> Rows:
    """The last figure of the progress before the final check, beside the result's"""
    listed, rows = tomllib.loads((CASES / "published.toml").read_text("utf-8")), []
    for name in FIELD:
        reports: list[jaxarray.Progress] = []
        limit = listed[name]["seconds"]
        result = jaxarray.design(f"case:{name}", time_limit_s=limit, progress=reports.append)
        last = [report for report in reports if report.stage != "checking"][-1]
        row = {"case": name, "figure": last.figure, "shown": last.best, "result": result.figures[last.figure]}
        rows.append(row | {"time limit": limit, "seconds": result.run["seconds"]})
    return rows


def host() -> Rows:
    """How the seconds of a search of 10,000 elements divide, with the GPU's path forced"""
    with jaxarray.kernel_path("gpu"):
        run = jaxarray.design(disk_spec(10_000), time_limit_s=HOST_SECONDS).run
    row = {name: run[f"{name}_seconds"] for name in ("compile", "device", "host")}
    return [{"seconds": run["seconds"]} | row | {"host's share": row["host"] / run["seconds"]}]
