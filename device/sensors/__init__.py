"""IMU and barometer drivers."""
