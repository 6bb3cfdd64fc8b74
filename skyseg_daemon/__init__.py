"""Real-time cloud segmentation and tracking for a thermal sky imager."""

__version__ = "0.2.0"
