"""What fitted estimators share: the optimiser, Hessians, profiles, lines and exponentials.

Nothing here knows of any one model. `estimators.optimize.objective` shows how to bring one.
"""
