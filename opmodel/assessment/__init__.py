"""The data of a catch-at-age assessment: their record, design and sampler."""
