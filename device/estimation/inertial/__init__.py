"""The inertial filter: the default filter, with an IMU and a barometer added to it."""
