"""Readers of the data of a VPA: the tables of a food web, or a Lowestoft folder."""
