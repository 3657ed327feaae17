"""The multi-state model of tag recoveries, with movement between regions."""
