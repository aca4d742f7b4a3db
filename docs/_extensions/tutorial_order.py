"""The order in which the manual lists the tutorials."""

from pathlib import Path

ORDER = [
    "first_xi",
    "sdss_wp",
    "bao_peak",
    "tomography",
    "simulation_box",
    "fibre_weights",
    "own_backend",
]


def position(filename: str) -> int:
    return ORDER.index(Path(filename).stem)
