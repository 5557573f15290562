"""Design every case in jaxarray/cases and set it beside the published figure, as a Markdown table.

    python scripts/literature.py FOLDER [--docs]

A case whose result is in FOLDER already is checked anew, not run again. All of them take about an hour.
"""

import argparse
import re
import tomllib
from pathlib import Path

import jaxarray

ROOT = Path(__file__).parent.parent
MORE_IS_BETTER = ("efficiency", "directivity_dbi")


def row(name: str, case: dict, folder: Path) -> str:
    if not (folder / "result.json").exists():
        jaxarray.design(ROOT / "jaxarray" / "cases" / f"{name}.toml", out=folder, time_limit_s=case["seconds"])
    result, printed = jaxarray.load_result(folder), case.get("published")
    checked = jaxarray.check(result.spec, result.positions, result.weights)
    ours, verdict = checked.figures[case["figure"]], ""
    if printed is not None:
        gain = (ours - printed) * (1 if case["figure"] in MORE_IS_BETTER else -1)
        last_digit = 10.0 ** -len(str(printed).partition(".")[2])
        verdict = "equal" if abs(gain) <= last_digit / 2 else "better" if gain > 0 else "**short**"
    cells = [
        name,
        case["figure"],
        f"{ours:.5g}",
        printed or "",
        case.get("source", ""),
        verdict if checked.met else "**limits missed**",
    ]
    return f"| {' | '.join(map(str, cells))} | {result.proof.kind} | {result.run['seconds']:.0f} |\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--docs", action="store_true", help="replace the table in docs/results.md")
    options = parser.parse_args()
    table = "| Case | Figure | Ours | Published | Source | Ours is | Proof | Seconds |\n" + "| --- " * 8 + "|\n"
    print(table, end="")
    for name, case in tomllib.loads((ROOT / "jaxarray" / "cases" / "published.toml").read_text("utf-8")).items():
        table += (line := row(name, case, options.folder / name))
        print(line, end="", flush=True)
    if options.docs:
        page = ROOT / "docs" / "results.md"
        page.write_text(
            re.sub(
                r"(<!-- cases -->\n).*?(<!-- end -->)", rf"\g<1>{table}\2", page.read_text("utf-8"), count=1, flags=re.S
            ),
            "utf-8",
        )


if __name__ == "__main__":
    main()
