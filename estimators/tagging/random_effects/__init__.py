"""The multi-state model with random effects, integrated out by Laplace's approximation.

From the bottom up: `paths` carries fish through the steps; `terms` has the small functions and
their derivatives; `joint` is the objective with the effects held; `curvature` is its Hessian in the
effects; `laplace` integrates them out; and `surface` and `fit` give that to the shared optimiser.
"""
