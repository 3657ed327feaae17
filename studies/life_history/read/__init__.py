"""Readers of species files, tables of stocks, individual fish and M at age."""
