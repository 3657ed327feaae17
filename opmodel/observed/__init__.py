"""What the data of every kind share: records, observations, targets, growth and messages."""
