"""Records of tags: `tags` for a programme in several regions, and `returns` for one region."""
