"""The files of a catch-at-age assessment: ASAP3, Lowestoft and tidy tables.

`sources.read_assessment` tells them apart, and each becomes one `AssessmentData`.
"""
