"""Life-history inputs fitted to a scientist's own fish."""
