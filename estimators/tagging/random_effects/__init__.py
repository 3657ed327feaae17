"""The multi-state model with random effects, integrated out by Laplace's approximation.

From the bottom up: `joint_kernel` is the objective with the effects held; `laplace` has its Hessian
in the effects, and integrates them out; and `objective` and `fit` give that to the shared
optimiser.
"""
