"""One module for each sf program: its parameters, and the wiring from files to a method."""
