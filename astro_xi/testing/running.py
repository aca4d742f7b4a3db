"""Running the cases of a contract."""

from collections.abc import Callable, Sequence

from ..errors import UnsupportedError, one_of


def run_cases(cases: Sequence[str], only: str | None, check: Callable[[str], None]) -> list[str]:
    """Return the cases that passed. One that is declined is left out; one that fails raises."""
    passed = []
    for case in cases if only is None else [one_of("only", only, tuple(cases))]:
        try:
            check(case)
        except UnsupportedError:
            continue
        except AssertionError as error:
            raise AssertionError(f"the case {case!r} failed: {error}") from error
        passed.append(case)
    if only is None and not passed:
        raise AssertionError("every case was declined, so nothing was checked")
    return passed
