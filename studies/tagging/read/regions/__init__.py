"""Tag data for the multi-state model."""
