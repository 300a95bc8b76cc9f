"""What a reading should be: on a curve in its drivers (`given`), and within its bounds (`limits`)."""
