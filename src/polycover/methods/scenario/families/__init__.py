"""The families of regions among which a scenario program chooses."""
