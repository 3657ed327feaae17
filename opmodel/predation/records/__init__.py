"""Records of a food web: the web itself, and its `members`."""
