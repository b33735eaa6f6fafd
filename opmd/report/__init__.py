"""Things to look at: the picture of a frame, and the report of a night."""
