"""Records of an assessment."""
