"""Distances and orders of convergence that several tests use."""

import numpy as np


def masses(frame, name="density"):
    """The cell masses of a density."""
    values = frame[name]
    volume = np.prod([float(frame[d][1] - frame[d][0]) for d in values.dims if d != "time"])
    return values.values * volume


def coarsened(fine, shape):
    """Masses summed into blocks, to give `shape`."""
    blocks = [
        n
        for coarse, cells in zip(shape, fine.shape, strict=True)
        for n in (coarse, cells // coarse)
    ]
    return fine.reshape(blocks).sum(axis=tuple(range(1, 2 * len(shape), 2)))


def distance(coarse, fine):
    """The L1 distance of two arrays of masses, on the coarser grid."""
    return np.abs(coarse - coarsened(fine, coarse.shape)).sum()


def order(errors):
    """The mean order over grids that each halve the one before."""
    return np.log2(errors[0] / errors[-1]) / (len(errors) - 1)


def grid(model, size_max, second_max, cells, second_cells=None):
    return {
        "size": {"max": size_max, "cells": cells},
        model.coordinate: {"max": second_max, "cells": second_cells or cells},
    }
