"""Life-history inputs as a scientist would measure them."""
