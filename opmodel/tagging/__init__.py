"""Mark-recapture programmes: their records, designs and simulators."""
