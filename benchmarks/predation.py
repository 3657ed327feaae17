"""Times multispecies VPA against years, classes of predator and classes of prey.

    python benchmarks/predation.py

The usual size is that of the menhaden scenario. Each dimension is then made ten times as large,
and last all three. Times are processor times, the least of several runs. A pass in plain NumPy is
timed beside the compiled one, after a check that both give the same M2.
"""

import time

import numpy as np

from estimators import fit_vpa
from estimators.predation.fit import build_diet
from estimators.predation.vpa import Iteration
from opmodel import AgedSpecies, Feeding, FoodWebData, GivenPredator, OtherFood, Seasons, Stomachs

YEARS, PREDATORS, SPECIES, AGES = 25, 22, 2, 13
SIZES = {
    "Usual": (1, 1, 1),
    "Years": (10, 1, 1),
    "Predators": (1, 10, 1),
    "Prey": (1, 1, 10),
    "All three": (10, 10, 10),
}


def made_up_web(years, predators, species):
    """A web with the same catch of each prey, and about the same M2, whatever its size."""
    rng, age = np.random.default_rng(1), np.arange(AGES)
    length = 35 * (1 - np.exp(-0.35 * (age + 1)))
    prey = [
        AgedSpecies(
            name=f"prey {at}",
            age=age,
            catch=1e8 * np.exp(-0.8 * age) * rng.lognormal(0, 0.1, (years, AGES)),
            m1=0.2,
            terminal_f=0.4,
            weight_kg=1e-5 * length**3,
            length_cm=length,
        )
        for at in range(species)
    ]
    kg = 1e7 * species / predators * rng.lognormal(0, 0.1, (years, predators))
    shares = np.exp(-0.6 * age) / np.exp(-0.6 * age).sum() * 0.3 / species
    predator = GivenPredator(
        name="predator",
        classes=range(predators),
        numbers=kg,
        ration_kg=4,
        stomachs=Stomachs(year=years // 2, shares={one.name: shares for one in prey}, other=0.7),
        biomass_kg=kg,
        length_cm=np.linspace(40, 100, predators),
        feeding=Feeding(
            stomach_fraction=0.02,
            evac_a=0.004,
            evac_b=0.115,
            size_a=4,
            size_b=12,
            rank={"krill": 1} | {one.name: 1 for one in prey},
        ),
    )
    krill = OtherFood(name="krill", biomass_kg=1e8 * species, length_cm=8)
    return FoodWebData(
        year=range(years),
        species=prey,
        predators=[predator],
        other_food=[krill],
        seasons=Seasons(temp_c=15),
    )


def plain_pass(web, diet, m):
    """One pass on these webs in NumPy, with all species and ages of a year solved together."""
    catch = np.array([one.catch.T for one in web.species])
    m = m.reshape(catch.shape)
    n, f = np.empty(m.shape), np.full(m.shape, 0.4)
    for year in range(len(web.year) - 1, -1, -1):
        rate = f[:, :, year]
        if year < len(web.year) - 1:
            target, step = n[:, 1:, year + 1], np.inf
            rate[:, :-1] = np.log1p(catch[:, :-1, year] * np.exp(-m[:, :-1, year] / 2) / target)
            while np.abs(step).max() > 1e-7:
                rate[:, -1] = rate[:, -2]
                z = rate + m[:, :, year]
                left = catch[:, :, year] * z / (rate * np.expm1(z))
                slope = left * (1 / z - 1 / rate + 1 / np.expm1(-z))
                left[:, -2] += left[:, -1]
                slope[:, -2] += slope[:, -1]
                step = (1 - left[:, :-1] / target) * left[:, :-1] / slope[:, :-1]
                rate[:, :-1] += step
            rate[:, -1] = rate[:, -2]
        z = rate + m[:, :, year]
        n[:, :, year] = catch[:, :, year] * z / (rate * -np.expm1(-z))
    mean = (catch / f).reshape(diet.weight.shape)
    biomass = np.concatenate([mean * diet.weight, diet.other_food])
    suitability = diet.suitability(0, biomass)
    food = np.einsum("jiy,iy->jy", suitability, biomass)
    return np.einsum("jiy,jy->iy", suitability, diet.appetite[0] / food)[: len(mean)]


def seconds(work):
    """The least processor time of at least three runs, and of as many as fit in half a second."""
    times = []
    while len(times) < 3 or sum(times) < 0.5:
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def measure(web, method):
    """The passes of a fit; and the seconds of a fit, of a pass, and of a pass in NumPy."""
    fit = fit_vpa(web, method, response=False)
    assert fit.converged, fit.verdict
    state = Iteration(web, build_diet(web, method, response=False), pope=False)
    state.settle()
    np.testing.assert_allclose(state.one_pass(), plain_pass(web, state.diet, state.m), rtol=1e-9)
    return fit.passes, np.array(
        [
            seconds(lambda: fit_vpa(web, method, response=False)),
            seconds(state.one_pass),
            seconds(lambda: plain_pass(web, state.diet, state.m)),
        ]
    )


def main():
    print("| Method | Ten times the | Cells | Passes | Fit, ms | Pass, ms | NumPy pass, ms |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for method in ("msvpa", "msvpa-x"):
        usual = None
        for name, (years, predators, prey) in SIZES.items():
            web = made_up_web(YEARS * years, PREDATORS * predators, SPECIES * prey)
            passes, times = measure(web, method)
            usual = times if usual is None else usual
            cells = [f"{1e3 * t:.3g} (x{t / u:.3g})" for t, u in zip(times, usual, strict=True)]
            size = f"x{years * predators * prey}"
            print(f"| {method} | {name} | {size} | {passes} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
