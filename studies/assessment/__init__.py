"""A catch-at-age assessment under each of several values of M: assess."""
