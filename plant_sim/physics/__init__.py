"""The battery itself: electrolyte, pump, heat and sensors."""
