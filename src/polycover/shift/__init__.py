"""Coverage when new rows differ from the calibration rows."""
