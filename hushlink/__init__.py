"""Send only the sensor readings that the receiver could not have predicted."""
