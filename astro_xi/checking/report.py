"""The outcome of a check."""

from typing import Any

from ..backends import Points
from .cells.charts import Chart
from .plots import plot_comparison
from .problems import Problem


class WindowCheck:
    """What `check` found. It is true if the data fit the window, and prints as sentences.

    Attributes
    ----------
    problems : tuple of str
        For each mismatch: where it is, about what it adds to xi, and its likely cause.
    offset : float
        About what they add to xi together, on scales smaller than their own. Data outside a
        Survey or a box add nothing, since a measurement leaves them out or refuses them.

    Examples
    --------
    >>> box = ax.PeriodicBox(100)
    >>> report = ax.check(ax.mocks.Poisson(0.01).draw(box, rng=1), box)
    >>> bool(report), report.problems, report.offset
    (True, (), 0.0)
    """

    def __init__(self, problems: list[Problem], chart: Chart, data: Points, window: Points) -> None:
        self.problems = tuple(map(str, problems))
        self.offset = 0.0
        for problem in problems:
            self.offset += float(problem.offset) * (1 + self.offset)
        self._drawn = chart, data, window

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the data beside their window, with matplotlib.

        Above are their maps and the ratio. Below are their profiles in RA, Dec and redshift, or
        in x, y and z.

        Parameters
        ----------
        ax : array of matplotlib axes, with shape (2, 3), optional
            Where to draw.

        Returns
        -------
        array of matplotlib axes
        """
        return plot_comparison(*self._drawn, ax)

    def __bool__(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        lines = [f"- {text[0].upper()}{text[1:]}." for text in self.problems]
        return "\n".join(
            ["The data do not fit the window.", *lines] if lines else ["No mismatch was found."]
        )

    def __repr__(self) -> str:
        return f"<WindowCheck: {self}>"
