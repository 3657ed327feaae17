"""Records of aged fish."""
