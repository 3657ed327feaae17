"""Virtual population analysis (VPA), with or without predation: vpa."""
