"""Readers of species files, tables of stocks, individual fish, M at age and saved priors."""
