"""Methods for towed-streamer noise."""
