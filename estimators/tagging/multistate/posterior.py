"""The posterior of a tag model, by NUTS on the analytic gradient. It needs the ``bayes`` extra.

The density is ``exp(-objective)`` in log M, log catchability and movement logits. So log M has a
flat prior, and each row of a movement matrix has a Dirichlet prior with the model's weights.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.tagging.multistate.fit import TagFit
from opmodel.core import limits
from opmodel.core.arrays import Floats
from opmodel.core.reprs import short_repr

#: Below this logit a route carries no fish to speak of, and only its prior is felt.
_NO_FISH = -200.0


@short_repr("median", "interval", "m", "r_hat", "ess_bulk", "divergences")
@dataclass(frozen=True)
class Posterior:
    """Draws from the posterior of M, with rank-normalised diagnostics.

    Parameters
    ----------
    m
        M per year, ``[chain, draw]``.
    r_hat, ess_bulk, ess_tail
        For M: the R-hat, and the effective sample sizes in the bulk and in the tails.
    divergences
        How many transitions diverged after tuning.
    worst_r_hat
        The largest R-hat of any parameter.
    """

    m: Floats
    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    worst_r_hat: float

    @property
    def median(self) -> float:
        """The posterior median of M."""
        return float(np.median(self.m))

    @property
    def interval(self) -> tuple[float, float]:
        """The interval that holds the central 95% of the draws of M."""
        low, high = np.quantile(self.m, (0.025, 0.975))
        return float(low), float(high)

    @property
    def caution(self) -> str:
        """A warning if the diagnostics are poor; otherwise empty."""
        if self.r_hat <= 1.01 and self.ess_bulk >= 400 and not self.divergences:
            return ""
        return "the sampler's diagnostics are poor, so treat the posterior with care"


class Density:
    """The log posterior, in coordinates that NUTS can cross.

    A route with prior weight ``a`` has a left tail ``1 / a`` long on the logit scale (25,000 for
    the published prior), ending at a wall where the data object. Each logit is therefore written
    ``wall + z - exp(-z)``, which is linear at the wall and logarithmic in the tail.
    """

    def __init__(self, fit: TagFit) -> None:
        self.surface, self.mode = fit.surface, fit.minimum.x
        self.routes = fit.surface.movement_part
        prior = fit.surface.problem.prior
        self.weight = prior[:, ~np.eye(prior.shape[1], dtype=bool)].ravel()
        if np.any(prior <= 0):
            raise ValueError("a posterior needs a positive prior weight on every movement route")
        self.wall = np.array([self._wall(i) for i in range(self.routes.start, self.routes.stop)])
        self.spread = np.minimum(np.sqrt(np.diag(fit.minimum.covariance)), 0.3)

    def _wall(self, index: int) -> float:
        """The logit at which the objective has risen by 1 from its minimum."""
        x, limit = self.mode.copy(), self.surface.evaluate(self.mode)[0] + 1
        while self.surface.evaluate(x)[0] < limit and x[index] < 10:
            x[index] += 0.25
        return float(x[index])

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """The log density and its gradient at ``z``."""
        x, routes = np.array(z), self.routes
        tail = np.exp(np.minimum(-x[routes], 300))
        logits = self.wall + x[routes] - tail
        x[routes] = np.clip(logits, _NO_FISH, -_NO_FISH)
        value, gradient = self.surface.evaluate(x)
        value += self.weight @ np.maximum(_NO_FISH - logits, 0) - np.log1p(tail).sum()
        gradient[routes] = gradient[routes] * (1 + tail) + tail / (1 + tail)
        return -value, -gradient

    def initial(self, seed: int) -> Floats:
        """A random point near the optimum, from which to start a chain."""
        z = self.mode.copy()
        z[self.routes] = 0.0
        return np.asarray(z + self.spread * np.random.default_rng(seed).standard_normal(len(z)))


def sample_posterior(
    fit: TagFit, draws: int = 2000, chains: int = 4, seed: int = 1, tune: int = 1000
) -> Posterior:
    """Draw from the posterior of a tag model, around a fit's optimum.

    Chains start near the best optimum, so R-hat says nothing of distant, poorer ones.

    Parameters
    ----------
    fit
        A converged fit from `fit_tags`, by any method but ``joint`` and with a known dispersion.
        A stepwise fit is sampled at its final efficiencies.
    draws, chains
        How many draws to keep from each chain, and how many chains to run.
    seed
        The seed of the sampler's random numbers.
    tune
        How many draws each chain spends on tuning, before those that are kept.
    """
    if fit.method == "random-effects":
        raise ValueError("the random-effects method has no posterior; use the bootstrap")
    if fit.method == "joint" or fit.surface.model.dispersion == "estimated":
        raise ValueError(
            "the joint method and an estimated dispersion have no prior to sample from"
        )
    what, kept = "draws times chains times parameters", draws * chains * fit.surface.size
    limits.check(what, kept, limits.POSTERIOR_NUMBERS, "ask for fewer draws")
    if not fit.converged:
        raise ValueError(
            f"the fit failed, so there is no optimum to start from: {fit.verdict.reason}"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            import arviz
            import nutpie
            from nutpie.compiled_pyfunc import from_pyfunc
    except ImportError as error:
        raise ValueError(
            'a posterior needs the bayes extra: in the opmodel folder, pip install ".[bayes]"'
        ) from error
    density, size = Density(fit), fit.surface.size

    def expand(*_: int) -> Any:
        return lambda z: {"z": np.array(z)}

    model = from_pyfunc(
        ndim=size,
        make_logp_fn=lambda: density,
        make_expand_fn=expand,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=density.initial,
    )
    settings = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "target_accept": 0.9}
    # One core: the chains share the surface's working space.
    trace = nutpie.sample(model, cores=1, progress_bar=False, save_warmup=False, **settings)
    r_hat = arviz.rhat(trace.posterior)["z"].to_numpy()
    m = np.exp(trace.posterior["z"].to_numpy()[..., 0])
    return Posterior(
        m=m,
        r_hat=float(r_hat[0]),
        ess_bulk=float(arviz.ess(m, method="bulk")),
        ess_tail=float(arviz.ess(m, method="tail")),
        divergences=int(trace.sample_stats["diverging"].sum()),
        worst_r_hat=float(r_hat.max()),
    )
