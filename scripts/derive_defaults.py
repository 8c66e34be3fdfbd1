"""Derive the adaptive finder's default settings: python scripts/derive_defaults.py FOLDER

FOLDER holds the four full samples. The result replaces the package's adaptive_defaults.json.
Run calibrate_confidence.py next, since the calibration holds only for the score that it saw.
"""

import json
import sys

import awkward as ak
from samples import NAMES, load, with_fakes

import zvertex
from zvertex._arrays.tracks import tracks_of
from zvertex._evaluate.learners.adaptive import Examples, examples_of
from zvertex._evaluate.learners.resolution import fit_resolution, tracks_near_truth
from zvertex._finders.adaptive import DEFAULTS_FILE
from zvertex._kernels.adaptive.features import FEATURES

FAKE_EVERY = 3  # the samples have no fakes, so every third event is repeated with one
STIFFNESS = 0.3


def derive(samples):
    """From a blank start, so that the result does not depend on the present defaults."""
    blank = {"coefficients": dict.fromkeys(FEATURES, 0.0), "error_scale": 1.0}
    settings = zvertex.Config({"adaptive": blank}).settings("adaptive")
    faked = [with_fakes(sample[::FAKE_EVERY], seed) for seed, sample in enumerate(samples)]
    events = ak.concatenate([*samples, *faked])
    tracks, _ = tracks_of(z=events.z, pt=events.pt, z_err=events.z_err)
    truth, reach = ak.to_numpy(events.truth), settings["reach"]
    constant, scattering = fit_resolution(tracks_near_truth(tracks, truth, reach), reach)
    learnt = Examples(examples_of(tracks, truth, settings)).learn(settings, STIFFNESS)
    return {
        "error_scale": learnt["error_scale"],
        "resolution_constant": constant,
        "resolution_scattering": scattering,
        "coefficients": learnt["coefficients"],
    }


if __name__ == "__main__":
    derived = derive([load(sys.argv[1], name) for name in NAMES])
    text = json.dumps(derived | {"calibration": []}, indent=2)
    DEFAULTS_FILE.write_text(text + "\n", encoding="utf-8")
    print(text)
