"""M for a user's own stock, from simulations of stocks like it."""
