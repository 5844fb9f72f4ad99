"""What one cell of any file is worth: numbers, dates, units of time and speed, and degrees."""
