"""What the view remembers of an imager: a row for each frame, and spans of its states, flags and faults."""
