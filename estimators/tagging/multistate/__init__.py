"""The multi-state mark-recapture model, with movement between regions.

`model` has its settings, `objective` lays them out with the data for `model_kernel`, and `fit`
searches. `plants` and `efficiency` deal with the reporting rate.
"""
