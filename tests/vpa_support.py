"""Food webs for tests, and a plain twin of the VPA that shares no code with it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import beta, rankdata

from opmodel import (
    AgedSpecies,
    AgeIndex,
    Feeding,
    FoodWebData,
    GivenPredator,
    OtherFood,
    Seasons,
    Stomachs,
)

VALUES = json.loads(
    (Path(__file__).parent / "reference/vpa_values.json").read_text(encoding="utf-8")
)
WORKED = VALUES["worked_example"]
RATES = ("stomach_fraction", "evac_a", "evac_b", "size_a", "size_b")


def worked_example():
    tables = WORKED["tables"].items()
    return web_of({name: pd.DataFrame(t["rows"], columns=t["columns"]) for name, t in tables})


def changed(web, name, **fields):
    """The web with some fields of one member replaced."""
    members = {
        kind: [replace(one, **fields) if one.name == name else one for one in getattr(web, kind)]
        for kind in ("species", "predators", "other_food")
    }
    return replace(web, **members)


def web_of(tables):
    """The record of some clean, tidy tables."""

    def rows(table, column, name):
        return tables[table][tables[table][column] == name] if table in tables else ()

    def wide(part, columns, across, down="year"):
        given = [name for name in columns if name in part]
        return {n: part.pivot(index=down, columns=across, values=n).to_numpy() for n in given}

    ages = {name: np.unique(part.age) for name, part in tables["stocks"].groupby("species")}

    def diet(name, classes):
        found = {}
        if len(part := rows("stomachs", "predator", name)):
            years = np.unique(part.year)
            shares = {p: np.zeros((len(years), len(classes), len(a))) for p, a in ages.items()}
            other = np.zeros((len(years), len(classes)))
            year, at = np.searchsorted(years, part.year), np.searchsorted(classes, part["class"])
            for y, j, prey, age, share in zip(
                year, at, part.prey, part.prey_age, part.share, strict=True
            ):
                if prey == "other":
                    other[y, j] = share
                else:
                    shares[prey][y, j, int(age) - ages[prey][0]] = share
            found["stomachs"] = Stomachs(year=years, shares=shares, other=other)
        if len(part := rows("feeding", "predator", name)):
            liked = rows("preferences", "predator", name).groupby("prey")
            by_prey = {
                column: {p: wide(t, [column], "season", "class")[column] for p, t in liked}
                for column in ("rank", "overlap")
            }
            found["feeding"] = Feeding(**wide(part, RATES, "season", "class"), **by_prey)
        return found

    species = []
    for name, plus_group, f_ratio, f_ages in tables["species"].to_numpy():
        f, survey = rows("terminal_f", "species", name), rows("survey", "species", name)
        oldest = f.age == ages[name][-1]
        columns = ("catch", "weight_kg", "m1", "ration_kg", "length_cm")
        species.append(
            AgedSpecies(
                name=name,
                age=ages[name],
                plus_group=plus_group == "yes",
                f_ratio=f_ratio,
                f_ages=f_ages,
                terminal_f=f.f[~oldest],
                oldest_f=f.f[oldest] if oldest.any() else None,
                indices=[AgeIndex(**wide(survey, ("index", "time"), "age"))] if len(survey) else (),
                **wide(rows("stocks", "species", name), columns, "age"),
                **diet(name, ages[name]),
            )
        )
    predators = [
        GivenPredator(
            name=name,
            classes=np.unique(part["class"]),
            **wide(part, ("numbers", "ration_kg", "biomass_kg", "length_cm"), "class"),
            **diet(name, np.unique(part["class"])),
        )
        for name, part in tables["predators"].groupby("predator")
    ]
    other_food = [
        OtherFood(name=name, biomass_kg=part.biomass_kg, length_cm=part.length_cm)
        for name, part in (tables["other_food"].groupby("prey") if "other_food" in tables else ())
    ]
    seasons = None
    if "seasons" in tables:
        part = tables["seasons"]
        seasons = Seasons(names=np.unique(part.season), **wide(part, ("days", "temp_c"), "season"))
    return FoodWebData(
        year=np.unique(tables["stocks"].year),
        species=species,
        predators=predators,
        other_food=other_food,
        seasons=seasons,
    )


def plain_vpa(species, m, pope=False):
    """Numbers and F, cell by cell, with a bracketing root finder."""
    catch, (last, oldest) = species.catch, np.subtract(species.catch.shape, 1)
    n, f = np.zeros(m.shape), np.zeros(m.shape)

    def left(y, a, rate):
        if pope:
            return catch[y, a] * np.exp(-m[y, a] / 2) / np.expm1(rate)
        return catch[y, a] * (rate + m[y, a]) / (rate * np.expm1(rate + m[y, a]))

    def tied(y):
        return species.f_ratio * f[y, oldest - species.f_ages : oldest].mean()

    def excess(rate, y, a):
        f[y, a] = rate
        older = left(y, oldest, tied(y)) if species.plus_group and a == oldest - 1 else 0
        return left(y, a, rate) + older - n[y + 1, a + 1]

    for y in range(last, -1, -1):
        for a in range(oldest):
            if y == last:
                f[y, a] = species.terminal_f[a]
            elif catch[y, a] > 0:
                f[y, a] = brentq(excess, 1e-40, 100, args=(y, a), xtol=1e-300, maxiter=900)
        f[y, oldest] = tied(y) if species.oldest_f is None else species.oldest_f[y]
        for a in range(oldest + 1):
            survivors = left(y, a, f[y, a]) if catch[y, a] else n[y + 1, a + 1]
            n[y, a] = survivors * np.exp(f[y, a] + m[y, a])
    return n, f


def plain_extended_m2(web, fit, response):
    """MSVPA-X's M2 from a fit's numbers and rates, one predator class and season at a time."""
    m2 = {one.name: np.zeros(one.catch.shape) for one in web.species}
    ends = np.cumsum(web.seasons.days, axis=1) / web.seasons.days.sum(axis=1, keepdims=True)
    prey = {one.name: one for one in (*web.species, *web.other_food)}
    for s in range(ends.shape[1]):
        t0, t1 = ends[:, [s - 1]] if s else 0, ends[:, [s]]
        biomass = {one.name: one.biomass_kg for one in (*web.predators, *web.other_food)}
        for one in web.species:
            own = fit.species[one.name]
            z = own.f + own.m
            alive = (np.exp(-z * t0) - np.exp(-z * t1)) / (z * (t1 - t0))
            biomass[one.name] = one.weight_kg * own.n * alive
        for eater in (one for one in web.eaters if one.feeding):
            for j in range(len(eater.classes)):
                fraction, a, b, size_a, size_b = (getattr(eater.feeding, n)[j, s] for n in RATES)
                given = {p: r[j, s] for p, r in eater.feeding.rank.items() if r[j, s]}
                ranks, suit = rankdata(list(given.values())), {}
                for p, rank in zip(given, ranks, strict=True):
                    size = beta.pdf(prey[p].length_cm / eater.length_cm[:, [j]], size_a, size_b)
                    liking = (len(ranks) + 1 - rank) / ranks.sum()
                    suit[p] = liking * eater.feeding.overlap[p][j, s] * size
                food = sum((suit[p] * biomass[p]).sum(axis=1) for p in suit)
                hourly = a * np.exp(b * web.seasons.temp_c[:, s])
                demand = biomass[eater.name][:, j] * 24 * hourly * web.seasons.days[:, s] * fraction
                if response:
                    demand = demand * np.clip(1 + np.log(food / food.mean()), 0.1, 3)
                for p in suit.keys() & m2.keys():
                    m2[p] += (demand / food)[:, None] * suit[p]
    return m2
