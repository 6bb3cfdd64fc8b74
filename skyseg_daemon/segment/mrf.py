"""The Markov random field over a frame's classes, and two ways to raise its energy: ICM and annealing.

A spin y is +1 for cloud, −1 for clear and 0 off the sky. As in the paper, more energy is better:

    E = Σ y_i · log_odds_i / 2  +  β Σ y_i · y_j  over each pair of neighbours, once.

A pixel's field, log_odds_i + 2β Σ y_j, is the log-odds of cloud given its neighbours' spins, and flipping it
costs spin × field. Arrays are flat, with a border of zero spins, so a neighbour is always a fixed step away.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skyseg_daemon.records import CLEAR, CLOUD, NOT_SKY
from skyseg_daemon.segment.features import NEIGHBOURHOOD
from skyseg_daemon.support.arrays import F32, I32, U8, Bools, Indices
from skyseg_daemon.support.kernels import helper, kernel

Spins = NDArray[np.int8]

START_TEMPERATURE, END_TEMPERATURE = 4.0, 1e-4
PROPOSALS = 100
"""At each temperature, at most."""
_HOPELESS = 3.0
"""A flip that costs this many times the temperature would be accepted once in 20, and is not proposed."""
_MAX_SWEEPS = 100
_STRIKING_PASSES = 4  # Further passes strike out too few to pay.

_CERTAIN, _STEPS_PER_UNIT = 32, 64
_FIELDS = (np.arange(2 * _CERTAIN * _STEPS_PER_UNIT + 1) + 0.5) / _STEPS_PER_UNIT - _CERTAIN


def probability_table(reliability: Sequence[tuple[float, float]] = ()) -> U8:
    """Return the probability, from 0 to 255, of each step of the field: as measured, or else the sigmoid."""
    chances = np.interp(_FIELDS, *np.transpose(reliability)) if reliability else 1 / (1 + np.exp(-_FIELDS))
    return np.asarray(np.rint(255 * chances), np.uint8)


_SIGMOID = probability_table()


@lru_cache(maxsize=4)
def _steps(width: int, cliques: int) -> I32:
    """Return how far along a flat array each neighbour lies: up, left, right, down, and any diagonals."""
    return NEIGHBOURHOOD[1 : 1 + 4 * cliques] @ np.array([width, 1], np.int32)


class Lattice:
    """One frame's spins, which start as each pixel's likelier class."""

    def __init__(self, log_odds: F32, is_sky: Bools, beta: float, cliques: int) -> None:
        rows, columns = is_sky.shape
        self.shape = rows, columns
        self.coupling = 2.0 * beta
        self.steps = _steps(columns + 2, cliques)
        self.spins: Spins = np.zeros((rows + 2) * (columns + 2), np.int8)
        self.field: F32 = np.zeros(len(self.spins), np.float32)
        """Kept true to the spins by every flip."""
        _start(log_odds.reshape(self.shape), is_sky, self.steps, self.coupling, self.spins, self.field)

    @property
    def log_odds(self) -> F32:
        """Each pixel's field, as an image."""
        return self.field.reshape(self.shape[0] + 2, -1)[1:-1, 1:-1]

    def undecided(self) -> Indices:
        """Return the pixels that could flip. Every other has the spin that it has in the exact optimum."""
        return np.flatnonzero(_undecided(self.spins, self.field, self.steps, self.coupling))

    def flip(self, pixels: Indices) -> None:
        """Turn these pixels to the other class."""
        self.spins[pixels] *= -1
        for step in self.steps:
            self.field[pixels + step] += 2 * self.coupling * self.spins[pixels]

    def iterate_modes(self) -> None:
        """ICM: give each pixel in turn its better class, until none changes."""
        _iterate_modes(self.spins, self.field, self.steps, self.coupling, self.undecided())

    def anneal(self, alpha: float) -> None:
        """Simulated annealing, cooled by the factor α. The same lattice always gives the same spins."""
        pixels = self.undecided()
        _anneal(self.spins, self.field, self.steps, self.coupling, pixels, alpha)
        _iterate_modes(self.spins, self.field, self.steps, self.coupling, pixels)

    def images(self, probabilities: U8 = _SIGMOID) -> tuple[U8, U8]:
        """Return the mask, and each pixel's probability of cloud given its neighbours (255 is 1)."""
        return _read_out(self.spins, self.field, self.shape, probabilities)


@kernel
def _start(log_odds: F32, is_sky: Bools, steps: I32, coupling: float, spins: Spins, field: F32) -> None:
    rows, columns = is_sky.shape
    for y in range(rows):
        first = (y + 1) * (columns + 2) + 1
        spin_row, field_row = spins[first:], field[first:]
        for x in range(columns):
            field_row[x] = log_odds[y, x]
            spin_row[x] = (1 if log_odds[y, x] > 0 else -1) * is_sky[y, x]
    margin, pull = columns + 3, np.float32(coupling)
    inside = field[margin:-margin]
    for step in steps:
        neighbours = spins[margin + step :]
        for i in range(len(inside)):
            inside[i] += pull * np.float32(neighbours[i])


@kernel
def _undecided(spins: Spins, field: F32, steps: I32, coupling: float) -> Bools:
    """Strike out each pixel that would keep its class even if all its undecided allies changed sides."""
    open_spins, allies, pull = spins.copy(), np.empty_like(spins), np.float32(2 * coupling)
    margin = steps[3] + 1
    for _ in range(_STRIKING_PASSES):
        allies[:] = 0
        for step in steps:
            counts, here, there = allies[margin:-margin], open_spins[margin:], open_spins[margin + step :]
            for i in range(len(counts)):
                counts[i] += here[i] == there[i]
        for i in range(len(spins)):
            open_spins[i] *= np.float32(spins[i]) * field[i] < pull * np.float32(allies[i])
    is_open: Bools = open_spins != 0
    return is_open


@helper
def _flip(spins: Spins, field: F32, steps: I32, coupling: float, pixel: int) -> None:
    spins[pixel] = -spins[pixel]
    for step in steps:
        field[pixel + step] += 2 * coupling * spins[pixel]


@kernel
def _iterate_modes(spins: Spins, field: F32, steps: I32, coupling: float, pixels: Indices) -> None:
    for _ in range(_MAX_SWEEPS):
        changed = False
        for pixel in pixels:
            if spins[pixel] * field[pixel] < 0:
                _flip(spins, field, steps, coupling, pixel)
                changed = True
        if not changed:
            return


@kernel
def _anneal(spins: Spins, field: F32, steps: I32, coupling: float, pixels: Indices, alpha: float) -> None:
    """Metropolis steps on pixels drawn by weight: the cheaper a flip, the likelier it is proposed."""
    temperature, random, weights = START_TEMPERATURE, np.int64(1), np.empty(len(pixels), np.float32)
    while temperature > END_TEMPERATURE:
        hopeful, total = 0, 0.0
        for k, pixel in enumerate(pixels):
            weights[k] = max(_HOPELESS * temperature - spins[pixel] * field[pixel], 0.0)
            hopeful += weights[k] > 0
            total += weights[k]
        if not hopeful:
            return
        # Evenly spaced draws from the cumulative weights need one walk along them, and no search.
        spacing = total / min(hopeful, PROPOSALS)
        random = _next_random(random)
        to_next = spacing * float(random) / _RANDOM_RANGE
        for k, pixel in enumerate(pixels):
            to_next -= weights[k]
            if to_next < 0:
                to_next = max(to_next + spacing, 0.0)
                random = _next_random(random)
                cost = spins[pixel] * field[pixel]
                if cost <= 0 or math.exp(-cost / temperature) * _RANDOM_RANGE > random:
                    _flip(spins, field, steps, coupling, pixel)
        temperature *= alpha


_RANDOM_RANGE = 2**32


@helper
def _next_random(state: np.int64) -> np.int64:
    """Step a linear congruential generator: NumPy's would take longer to seed than a frame to anneal."""
    return (1664525 * state + 1013904223) % _RANDOM_RANGE


@kernel
def _read_out(spins: Spins, field: F32, shape: tuple[int, int], table: U8) -> tuple[U8, U8]:
    rows, columns = shape
    mask, probability = np.empty(shape, np.uint8), np.empty(shape, np.uint8)
    for y in range(rows):
        first = (y + 1) * (columns + 2) + 1
        spin_row, field_row = spins[first:], field[first:]
        for x in range(columns):
            mask[y, x] = NOT_SKY if spin_row[x] == 0 else CLOUD if spin_row[x] > 0 else CLEAR
        for x in range(columns):
            bounded = min(max(field_row[x], np.float32(-_CERTAIN)), np.float32(_CERTAIN))
            probability[y, x] = table[np.uint32((bounded + _CERTAIN) * _STEPS_PER_UNIT)] * (spin_row[x] != 0)
    return mask, probability
