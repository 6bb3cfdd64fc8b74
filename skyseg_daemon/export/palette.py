"""The colours of the sky wherever skyseg draws it by grade."""

GRADE_COLOURS = {
    0: (47, 109, 196),
    1: (226, 234, 245),
    2: (204, 209, 217),
    3: (168, 174, 184),
    4: (130, 137, 148),
    5: (92, 99, 111),
}
"""Clear sky, then cloud. As with the Sun behind it, thin cloud is bright and thick cloud is dark."""

NOT_SKY_COLOUR = (96, 74, 54)
