"""The biology, with no grid in it: growth, division rules, partition and starts."""
