"""Timing that survives a noisy machine."""

import time

import awkward as ak
import numpy as np


def race(calls, rounds, clock=time.perf_counter):
    """Each call's best time. They take turns, so that a slow spell hits them all."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds + 1):  # the first round also compiles
        for name, call in calls.items():
            began = clock()
            call()
            best[name] = min(best[name], clock() - began)
    return best


def tiled(events, n_events):
    return ak.to_packed(events[np.arange(n_events) % len(events)])
