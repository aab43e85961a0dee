"""The numbers that come from other cities, whose truth is known.

`make accuracy PARTS="--table numbers"` fits them, and tries them on each city left out in turn.
Errors are logarithms of factors, sized to hold the truth in most windows of nine cities in ten.
"""

# Of a saturation, where sensors abound. Half of its square is the critical load's.
ERROR = 0.18
# With the delay spread over n cameras, the square of this over n is a further error.
FEW_CAMERAS = 9.25
# A method errs more where it was not tuned, so no interval is narrower than this, rounded up.
LEAST_ERROR = 0.25
# A history with no peak: the logarithm of the critical load over its highest load is this times
# the curve's elasticity there.
BEYOND = 0.76
SHORT_ERROR = 0.57
# In a jam, how far the saturation moves from the load towards the slowdown alone.
SPILL = 0.25
