"""A small made-up stock as an ASAP3 file and a Lowestoft folder, and a comparison of records."""

from dataclasses import fields

import numpy as np

from opmodel.assessment.records import Series


def _curve(*values):
    return "\n".join(f"{value} 1 0 1" for value in values)


#: Four years, three ages, two fleets, three blocks and three indices, field by field.
ASAP = {
    "sizes": "4\n2001\n3\n2\n3\n3",
    "M": "0.4 0.3 0.2\n0.4 0.3 0.2\n0.4 0.3 0.2\n0.5 0.3 0.1",
    "fecundity option": "0",
    "spawning time": "0.25",
    "maturity": "0 0.5 1\n0 0.5 1\n0 0.6 1\n0.1 0.6 1",
    "weight tables": "3",
    "weights 1": "\n".join(["1 2 4"] * 4),
    "weights 2": "\n".join(["2 3 5"] * 4),
    "weights 3": "\n".join(["0.5 1.5 3"] * 4),
    "pointers": "1\n3\n2\n1\n1\n1\n3\n2",
    "blocks": "1 1 1 1\n3 3 2 2",
    "block options": "2 2 3",
    "block curves": _curve(*[0.5] * 27),
    "fleet ages": "1 1\n3 3",
    "reporting": "2 3\n1\n0\n0.5 0.5",
    "catch 1": "1 2 0 10\n0 0 0 6\n1 1 1 7\n0 0 0 0",
    "catch 2": "0.5 0.5 0 50\n0 1 1 80\n1 1 1 100\n0 0 0 0",
    "discards 1": "4 0 0 2\n0 0 0 0\n0 0 0 0\n0 0 0 0",
    "discards 2": "\n".join(["0 0 0 0"] * 4),
    "released": "\n".join(["0 0 0"] * 8),
    "total units": "1 2 2",
    "age units": "2 2 2",
    "index weights": "3 1 1",
    "months": "4 -1 7",
    "links": "-1 -1 -1",
    "index options": "3 2 1",
    "first ages": "1 2 1",
    "last ages": "3 3 3",
    "use ages": "1 0 1",
    "use": "1 1 0",
    "index curve 1": _curve(1, 1, 1, 2, 1, 1, 1, 3, 0.5),
    "index curve 2": _curve(0.2, 0.7, 0.9, 2, 0.5, 1, 2, 3, 0.25),
    "index curve 3": _curve(*[1] * 9),
    "index 1": "2001 9.5 0.2 5 3 2 40\n2002 -999 0.2 -1 -1 -1 0\n"
    "2003 7 0 4 -1 1 30\n2004 6 0.3 1 2 1 20",
    "index 2": "\n".join(f"{2001 + n} {20 + n} 0.4 1 1 1 25" for n in range(4)),
    "index 3": "\n".join(f"{2001 + n} 1 0.4 1 1 1 25" for n in range(4)),
    "phases": "1\n3\n3\n2\n1\n-1\n1\n-2",
    "recruitment CV": "0.5\n0.5\n0.5\n1",
    "lambdas": "1 1 1\n1 1\n0 0",
    "catch CV": "0.3 0.05\n0.3 0.06\n0.3 0.07\n0.3 0.08",
    "discard CV": "\n".join(["0.9 0.9"] * 4),
    "catch sample sizes": "10 60\n10 70\n10 80\n10 90",
    "discard sample sizes": "\n".join(["5 5"] * 4),
    "penalties and guesses": "\n".join(["2"] * 38),
    "steepness": "0.8",
    "projection options": "5\n0\n0\n1 1",
    "projections": "2006\n2005 -1 3 -99 1\n2006 -1 3 -99 1",
    "MCMC": "0\n0\n1000\n200\n1234\n0\n2001\n2004\n1",
    "check": "-23456",
    "names": "#$Trawl\n#$Gill net\n#$Spring\n#$Autumn\n#$Old",
}


def write_asap(folder, changes=None):
    path = folder / "stock.dat"
    parts = ASAP | (changes or {})
    path.write_text(
        "".join(f"# {label}\n{text}\n" for label, text in parts.items()), encoding="utf-8"
    )
    return path


#: What follows the two lines of titles. All four layouts are here.
LOWESTOFT = {
    "cn": "2001 2004\n1 3\n1\n10 20 5.5\n-1 30 10\n-1 -1 -1\n8 0 2",
    "cw": "2001 2004\n1 3\n2\n0.5 1 2",
    "sw": "2000 2005\n0 3\n1\n9 9 9 9\n9 1 2 3\n9 1 2 4\n9 1 2 5\n9 1 2 6\n9 9 9 9",
    "mo": "2001 2004\n1 3\n2\n0 0.5 1",
    "nm": "2001 2005\n1 3\n5\n0.2\n0.3\n0.4\n0.5\n0.6",
    "pf": "2001 2004\n1 3\n3\n0.1",
    "pm": "2001 2004\n1 3\n3\n0.25",
    "survey": "North Q1\n2002 2005\n1 1 0 0.5\n1 2\n2 10 4.5\n0 7 7\n4 -1 8\n1 3 3\n"
    "Recruits\n2001 2002\n1 1 0.5 1\n1 1\n1 12\n1 14",
}


def write_lowestoft(folder, **changes):
    for name, text in (LOWESTOFT | changes).items():
        (folder / f"{name}.dat").write_text(f"A made-up stock\n1 2\n{text}\n", encoding="utf-8")
    return folder


def assert_same(found, expected):
    """Two records agree in all that a model can use."""
    for field in fields(expected):
        if field.name not in ("catch", "indices", "notes", "cautions"):
            np.testing.assert_equal(
                getattr(found, field.name), getattr(expected, field.name), field.name
            )
    names = {field.name for field in fields(Series)} - {"weight", "cv", "sample_size"}
    np.testing.assert_equal(found.catch_weight, expected.catch_weight)
    for one, other in zip(found.series, expected.series, strict=True):
        for name in (*names, "total_per_fish", "share_per_fish", "fitted_sample_size"):
            np.testing.assert_equal(getattr(one, name), getattr(other, name), name)
        np.testing.assert_equal(one.cv[one.total > 0], other.cv[other.total > 0])
