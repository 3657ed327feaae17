"""Growth and mortality from lengths alone: fit-lengths."""
