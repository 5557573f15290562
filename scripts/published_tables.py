"""Reproduce the published tables of weight designs, ours beside the printed values, as Markdown.

    python scripts/published_tables.py [WORD ...]     only the tables whose titles hold one of these words

docs/tables.md holds the output and explains the differences.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import jaxarray

CASES = Path(__file__).parent.parent / "jaxarray" / "cases"
Row = tuple[str, dict[str, Any], str]
BEAM = ("sll_db", "first_null_width_deg", "half_power_width_deg", "efficiency_to_nulls", "directivity_dbi", "drr")
HEADS = dict(zip(BEAM, ("SLL, dB", "FNBW, °", "BW3, °", "Efficiency, %", "Directivity, dB", "DRR"), strict=True))
HEADS |= {"efficiency": "Efficiency, %", "limited_sll_db": "SLL, dB"}
# Vodvarka's table 4.2, from the middle outwards.
HALF = np.array(
    [
        0.4771,
        0.9588,
        1.4391,
        1.9326,
        2.4251,
        2.9388,
        3.4544,
        4.0004,
        4.5548,
        5.1497,
        5.775,
        6.4265,
        7.1855,
        8.0264,
        8.8973,
        9.7693,
        10.5757,
    ]
)


def spec(array: Any, objective: str, half_angle: float | None = None, **beam: Any) -> dict[str, Any]:
    if isinstance(array, int):
        array = {"layout": "line", "count": array, "spacing": 0.5}
    elif isinstance(array, str):
        array = {"file": CASES / array}
    beam = {"weights": "real"} | {key: value for key, value in beam.items() if value is not None}
    beam |= {"main": {"shape": "cone", "half_angle_deg": half_angle}} if half_angle else {}
    return {"array": array, "beam": beam, "design": {"objective": objective, "vary": ["weights"]}}


def by_drr(
    array: Any, objective: str, half_angle: float | None, printed: dict[float | None, str], **beam: Any
) -> list[Row]:
    return [
        (f"D = {drr}" if drr else "no limit", spec(array, objective, half_angle, drr=drr, **beam), row)
        for drr, row in printed.items()
    ]


def dpss(count: int, half_angle: float, printed: str) -> Row:
    return f"N = {count}, DPSS", spec(count, "efficiency", half_angle), printed


L1, LEVEL, POWER = "sidelobe_l1", "sidelobe_level", "sidelobe_power"
LEVELS, POWERS = ("limited_sll_db", "directivity_dbi", "drr"), ("efficiency", "directivity_dbi", "drr")
TABLES: dict[str, tuple[tuple[str, ...], list[Row]]] = {
    "Vodvarka 4.1": (BEAM, [("N = 16", spec(16, L1), "-21.1 19.5 7.87 99.15 11.5 4.63")]),
    "Vodvarka 4.6": (
        BEAM,
        [
            (
                "table 4.2",
                spec({"positions": [(x, 0) for x in (*-HALF[::-1], 0, *HALF)]}, L1),
                "-23.50 7.63 3.00 99.32 15.65 5.07",
            ),
            ("table 4.3", spec("uneven-35.csv", L1), "-23.22 8.54 3.37 99.46 15.15 29.44"),
            ("half-wave", spec(35, L1), "-21.44 9.18 3.70 99.23 14.75 9.51"),
        ],
    ),
    "Vodvarka 5.1": (
        BEAM,
        by_drr(
            20,
            L1,
            None,
            {
                2: "-16.21 13.21 5.64 96.61 12.38 2.00",
                3: "-18.30 14.25 5.94 98.15 12.66 3.00",
                4: "-19.96 15.01 6.14 98.81 12.53 4.00",
                None: "-21.23 15.75 6.35 99.17 12.40 5.63",
            },
        ),
    ),
    "Vodvarka 5.2": (
        BEAM,
        by_drr(
            "uneven-35.csv",
            L1,
            None,
            {
                2: "-20.97 7.91 3.15 98.94 15.42 2.00",
                7: "-20.48 8.37 3.31 99.21 15.21 7.00",
                8: "-21.38 8.00 3.22 99.06 15.34 8.00",
                10: "-22.91 8.37 3.32 99.34 15.22 10.00",
                None: "-23.22 8.54 3.37 99.46 15.15 29.44",
            },
        ),
    ),
    "Vodvarka 5.3": (
        BEAM[:5],
        by_drr(
            20,
            L1,
            7.87,
            {
                1.6: "-20.0 13.6 5.60 96.48 12.8",
                2.0: "-20.0 14.1 5.78 97.81 12.8",
                2.5: "-20.0 14.4 5.90 98.34 12.7",
                3.0: "-20.0 14.6 6.00 98.59 12.6",
                3.5: "-20.0 14.8 6.08 98.73 12.6",
                4.0: "-20.0 15.0 6.15 98.82 12.5",
                4.5: "-20.5 15.3 6.22 98.97 12.5",
                5.0: "-20.9 15.5 6.29 99.08 12.4",
                5.5: "-21.3 15.7 6.35 99.18 12.4",
            },
            sll_db=-20,
        ),
    ),
    "Vodvarka 5.5": (
        BEAM,
        by_drr(
            41,
            L1,
            3.96,
            {
                1.3: "-20.00 6.88 2.78 84.87 15.31 1.30",
                1.4: "-20.00 6.65 2.73 90.40 15.66 1.40",
                1.5: "-20.00 6.85 2.83 92.50 15.62 1.50",
                None: "-20.78 7.74 3.14 99.11 15.45 10.54",
            },
            sll_db=-20,
        ),
    ),
    "Vodvarka 5.7": (
        BEAM,
        by_drr(
            "uneven-24.csv",
            L1,
            4.12,
            {3.69: "-28.8 8.43 3.19 99.21 15.37 3.69", 4.69: "-28.8 8.56 3.24 99.46 15.32 4.69"},
            sll_db=-28.8,
        ),
    ),
    "Matijascic 2": (LEVELS, by_drr(16, LEVEL, 5, {None: "-12.0 11.1 3.6", 1.8: "-11.3 10.8 1.8"})),
    "Matijascic 3": (LEVELS, by_drr(30, LEVEL, 3, {None: "-14.8 13.6 5.1", 2.4: "-14.4 13.9 2.4"})),
    "Matijascic 6": (
        POWERS,
        [dpss(16, 10, "99.8 11.1 7.3"), *by_drr(16, POWER, 10, {4: "99.6 11.3 4.0", 2: "98.0 11.8 2.0"})],
    ),
    "Matijascic 7": (
        POWERS,
        [dpss(30, 6, "99.9 13.6 13.5"), *by_drr(30, POWER, 6, {6: "99.8 13.8 6.0", 2.5: "98.8 14.3 2.5"})],
    ),
    "Matijascic 11": (
        ("efficiency", "drr"),
        [
            row
            for count, half, best, ratios in (
                (15, 12.5, "99.95 11.37", "6.64 3.53 2.59"),
                (30, 6, "99.93 13.54", "7.97 3.68 2.70"),
                (40, 4.5, "99.93 14.67", "8.06 3.69 2.71"),
            )
            for row in (
                dpss(count, half, best),
                *(
                    (
                        f"N = {count}, least DRR",
                        spec(count, "drr", half, efficiency=share / 100),
                        f"{share:.2f} {ratio}",
                    )
                    for share, ratio in zip((99.9, 99.5, 99), ratios.split(), strict=True)
                ),
            )
        ],
    ),
    "Alobaidy 4.1": (
        LEVELS[:1],
        [
            (f"half-width {half}°", spec(36, LEVEL, half, weights="complex"), level)
            for half, level in zip(
                (2, 4, 5, 6, 8, 10, 12, 14, 16, 18, 20),
                [
                    "-10.84",
                    "-27.37",
                    "-35.74",
                    "-44.13",
                    "-60.99",
                    "-77.96",
                    "-95.09",
                    "-112.4",
                    "-129.91",
                    "-147.39",
                    "-163.4",
                ],
                strict=True,
            )
        ],
    ),
}


def line(names: tuple[str, ...], row: Row) -> str:
    result = jaxarray.design(row[1], time_limit_s=180)
    # Vodvarka takes the main lobe to the first nulls; the others take it to the stated width.
    figures = jaxarray.analyze(result.positions, result.weights, theta_deg=0)
    figures |= {"efficiency_to_nulls": 100 * figures.efficiency, "efficiency": 100 * result.figures.efficiency}
    figures["limited_sll_db"] = result.figures.sll_db
    cells = []
    for name, printed in zip(names, row[2].split(), strict=True):
        digits = len(printed.partition(".")[2])
        ours = f"{figures[name]:.{digits}f}"
        cells.append(
            f"{ours} ({printed})"
            if abs(float(ours) - float(printed)) < 1.5 * 10.0**-digits
            else f"**{ours}** ({printed})"
        )
    return f"| {row[0]} | {' | '.join(cells)} | {result.proof.kind if result.met else 'limits missed'} |"


if __name__ == "__main__":
    for title, (names, rows) in TABLES.items():
        if any(word in title for word in sys.argv[1:] or [""]):
            print(
                f"## {title}\n\n| Design | {' | '.join(HEADS[name] for name in names)} | Proof |\n"
                f"{'| --- ' * (len(names) + 2)}|"
            )
            for row in rows:
                print(line(names, row), flush=True)
            print()
