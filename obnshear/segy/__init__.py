"""SEG-Y and SU as they are delivered: read right, or else named for what is wrong."""
