"""Mark-recapture estimators, which use tag releases and recoveries.

`multistate` and `random_effects` follow fish between regions, and `methods` declares their
estimators. `cohort` has the tag-return models of one region. `simple` (Brownie, and the tag
decline), `hoenig` and `reconstruction` pool the regions. All share `goodness_of_fit`.
"""
