"""The simulation of individual cells. Each cell's fate is worked out when it is born."""
