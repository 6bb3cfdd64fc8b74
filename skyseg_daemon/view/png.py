"""Indexed PNGs, written by hand, since subscribers load no OpenCV and Pillow is only an extra."""

import struct
import zlib

import numpy as np

from skyseg_daemon.support.arrays import U8


def encode_png(indices: U8, palette: U8) -> bytes:
    """Encode a picture of indices into a palette of red, green and blue."""
    height, width = indices.shape
    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE" + palette.tobytes(),
        b"IDAT" + zlib.compress(np.pad(indices, ((0, 0), (1, 0))).tobytes()),  # 0: a row's filter.
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
