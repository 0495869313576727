"""What a periodic structure does to a plane wave."""
