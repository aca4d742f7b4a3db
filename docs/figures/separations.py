"""The diagram of a pair's separations."""

import matplotlib.pyplot as plt
import numpy as np

observer, first, second = np.array([[0, 0], [6, -1.1], [9, 1.1]])
corner = np.array([second[0], first[1]])

figure, axes = plt.subplots(figsize=(6.5, 2.2), layout="constrained")
for start, end, style in (
    (observer, first, {"color": "0.7"}),
    (observer, second, {"color": "0.7"}),
    (observer, [10.3, 0], {"color": "0.4", "linestyle": "--"}),
    (first, second, {"color": "k"}),
    (first, corner, {"color": "C0"}),
    (corner, second, {"color": "C3"}),
):
    axes.plot(*np.transpose([start, end]), **style)
axes.plot(*np.transpose([observer, first, second]), "ko")
for text, place, colour in (
    ("us", (-0.1, 0.25), "k"),
    (r"$\mathbf{r}_1$", (5.5, -1.45), "k"),
    (r"$\mathbf{r}_2$", (9.2, 1.1), "k"),
    ("$s$", (7.9, 0.55), "k"),
    (r"$\pi$", (7.5, -1.45), "C0"),
    ("$r_p$", (9.1, -0.6), "C3"),
    ("line of sight", (4, 0.1), "0.4"),
    (r"$\theta$", (2.35, -0.35), "k"),
):
    axes.text(*place, text, color=colour, fontsize=12)
arc = np.linspace(*(np.arctan2(y, x) for x, y in (first, second)))
axes.plot(2.2 * np.cos(arc), 2.2 * np.sin(arc), "k", linewidth=0.8)
axes.set(aspect="equal", ylim=(-1.6, 1.5))
axes.set_axis_off()
