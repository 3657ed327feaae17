"""M from mark-recapture data: fit-tags and plant-tests."""
