"""A study compiles its estimators on a record's example, which must serve for its own data too."""

from numba.extending import is_jitted

import studies
from estimators.tagging import goodness_of_fit_kernel, simple_kernel
from estimators.tagging.cohort import model_kernel, rates_kernel
from estimators.tagging.hoenig import hoenig_fit
from estimators.tagging.simple import brownie_fit, decline_fit
from opmodel import TagData


def test_the_example_and_simulated_tags_need_the_same_compiled_code():
    for fit in (hoenig_fit, brownie_fit, decline_fit):
        fit(TagData.example())
    modules = goodness_of_fit_kernel, simple_kernel, model_kernel, rates_kernel
    kernels = [value for module in modules for value in vars(module).values() if is_jitted(value)]
    before = [len(kernel.signatures) for kernel in kernels]
    studies.run("blue-shark", replicates=1, jobs=1)
    assert [len(kernel.signatures) for kernel in kernels] == before
