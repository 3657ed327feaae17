"""What the figures and the report call each estimator, and whether the true M varies with age."""

import numpy as np
import xarray as xr


def estimator_names(summary: xr.Dataset) -> dict[str, str]:
    """Return each id's name for readers. Estimators of Z are marked, being scored against M."""
    ids, titles, kinds = (
        summary[key].to_numpy() for key in ("estimator", "estimator_title", "estimates")
    )
    return {
        str(name): f"{title} (Z)" if kind == "Z" else str(title)
        for name, title, kind in zip(ids, titles, kinds, strict=True)
    }


def truth_varies_with_age(summary: xr.Dataset) -> bool:
    """Say whether the true M differs between the scored ages of any scenario."""
    truth = summary["truth_at_age"]
    return not np.allclose(truth.min("age"), truth.max("age"), rtol=1e-9, atol=0, equal_nan=True)
