"""What every program shares: arguments, help, the error path and the loop over gathers."""
