"""The operating model: a stock's biology, mortality and fishery, its projection and its true M."""
