"""The two made-up food webs whose results a separate implementation has given."""

import json
import tomllib
from importlib.resources import files

import numpy as np
from support import REFERENCE_VALUES

from opmodel import Growth, Scenario, Selectivity, Streams, simulate
from opmodel.core.settings import merged

VALUES = json.loads((REFERENCE_VALUES / "food_web_values.json").read_text(encoding="utf-8"))
_STUDY = tomllib.loads((files("studies.simulation") / "builtin/predation.toml").read_text("utf-8"))
_STEADY = {"recruitment": {"sd": 0}}


def menhaden(noisy=False, **predation):
    """The built-in scenario with exact data and, unless it is noisy, steady recruitment."""
    sections = {key: _STUDY[key] for key in ("stock", "truth", "predation")}
    sections = merged(sections, {"predation": {"catch_cv": 0, "departures": {"stomach_n": None}}})
    if not noisy:
        others = dict.fromkeys(_STUDY["predation"]["stocks"], _STEADY)
        sections = merged(sections, {"stock": _STEADY, "predation": {"stocks": others}})
    return merged(sections, {"predation": predation})


def run(sections, replicates=1, wanted=("food_web",)):
    return simulate(Scenario(**sections), Streams(1, range(replicates)), wanted)


def _stock(species):
    """A stock whose sizes and selectivity are read from the example's tables."""
    ages, lengths = np.array(species["ages"]), species["length_cm"]

    class Tabled(Growth):
        def length_cm(self, age):
            return np.interp(age, ages + 0.5, lengths)

        def weight_g(self, length_cm):
            return 1000 * np.interp(length_cm, lengths, species["weight_kg"])

    class Selected(Selectivity):
        def at(self, age):
            return np.interp(age, ages, species["selectivity"])

    m1 = {"type": "table", "first_age": int(ages[0]), "m_per_yr": np.ravel(species["m1"]).tolist()}
    multiplier = np.array(species["recruits"]) / 1e6
    return {
        "growth": Tabled(linf_cm=1, k_per_yr=1, t0_yr=-1, lw_a=1, lw_b=3),
        "maturity": {"tmat_yr": 1},
        "mortality": [m1, {"type": "predation"}],
        "fishing": {"f_per_yr": species["f"], "selectivity": Selected()},
        "recruitment": {"age": int(ages[0]), "steepness": 1, "sd": 0, "multiplier": multiplier},
        "last_age": int(ages[-1]),
        "plus_group": species["plus_group"],
        "years": 4,
    }


def worked_example(**predation):
    """A forage fish, a hunter that eats its own young too, and a shark."""
    given = VALUES["worked_example"]["scenario"]
    eaters = given["species"] | given["biomass_predators"]
    feeding = {
        name: {"ranks": own["rank"], "overlap": own.get("overlap", {})}
        | dict(zip(("size_a", "size_b"), own["size"], strict=True))
        | {"ration_per_weight": eaters[name]["ration_per_weight"]}
        for name, own in given["feeding"].items()
    }
    shark = {key: eaters["shark"][key] for key in ("length_cm", "biomass_kg")}
    design = {
        "name": "forage",
        "stocks": {"hunter": _stock(eaters["hunter"])},
        "predators": {"shark": shark},
        "other_food": given["other_food"],
        "feeding": feeding,
    }
    truth = {"ages": [0, 3], "years": 4}
    return {
        "stock": _stock(eaters["forage"]),
        "predation": merged(design, predation),
        "truth": truth,
    }
