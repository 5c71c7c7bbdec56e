"""What the methods for nodes share."""
