"""The star catalogue program that INDI's CCD simulator calls, with a hidden turn of the sky.

It reads $HOME/sky.npz: the stars, the error in arcseconds east and north, and a drift since a time.
"""

import sys
import time
from pathlib import Path

import erfa
import numpy as np


def main():
    at = sys.argv.index("-c")
    centre = erfa.s2c(*np.radians([float(word) for word in sys.argv[at + 1 : at + 3]]))
    radius = np.radians(float(sys.argv[sys.argv.index("-r") + 1]) / 60)
    sky = np.load(Path.home() / "sky.npz")
    ra, dec, magnitudes = sky["stars"].T
    east, north = np.radians((sky["error"] + sky["drift"] * (time.time() - sky["since"])) / 3600)
    to_target = erfa.ry(-np.radians(dec[0]), erfa.rz(np.radians(ra[0]), np.eye(3)))
    turn = to_target.T @ erfa.ry(-north, erfa.rz(east, to_target))
    vectors = erfa.s2c(np.radians(ra), np.radians(dec)) @ turn.T
    for index in np.flatnonzero(vectors @ centre > np.cos(radius)):
        lon, lat = np.degrees(erfa.c2s(vectors[index]))
        print(f"{index} {lon % 360:.6f} {lat:.6f} 0.1 {magnitudes[index]:.2f} 0.1 0 0 GAIA F 0.0 0")


if __name__ == "__main__":
    main()
