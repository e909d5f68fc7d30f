"""Simulated chips, air, crystals and vehicles for the real device code to run on."""
