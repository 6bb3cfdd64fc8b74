"""What is learned of one camera and its sky: a Kalman filter, and the states in which it may learn.

`cycle.advance` is the way in. Nothing here imports the rest of `sky/`. Brightness (`_pct`) is in per cent of
the air's radiance, and on a clear sky one per cent is about one kelvin.
"""
