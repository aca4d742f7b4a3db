"""Two columns of angles, in any unit and frame, as ICRS degrees."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from .._util.arrays import Floats
from .._util.expressions import Expression
from . import checks, roles, sky
from .numbers import parse_angles
from .rows import Rows


def read_angles(
    rows: Rows, used: Mapping[str, Expression], units: Mapping[str, Any], doubts: list[str]
) -> Floats:
    pair = next(pair for pair in roles.ANGLES if pair[0] in used)
    angles, stated = [], False
    for role in pair:
        unit = u.hourangle if units[role] == u.hour else units[role]
        if unit is not None and not unit.is_equivalent(u.deg):
            raise u.UnitTypeError(f"column {used[role].text} must be an angle, not in {unit}")
        name = f"column {used[role].text}"
        values, unit = parse_angles(rows.evaluate(used[role]), unit, name, is_ra=role == "ra")
        angles.append(rows.numbers(used[role], values) * (unit or u.deg).to(u.deg))
        stated |= unit is not None
    lon, lat = angles
    text = used[pair[1]].text
    limit = 90 / (units[pair[1]] or u.deg).to(u.deg)
    # A pole in float32 radians lies just beyond 90 degrees.
    beyond = np.abs(lat) > (90 + 3e-6 if units[pair[1]] == u.rad else 90 + 1e-12)
    checks.refuse_rows(
        beyond, f"column {text}", "beyond +-90 degrees", f"abs({text}) <= {limit:.9g}"
    )
    if not stated and len(lon) > 1 and np.abs(lat).max() < 1.571 and np.abs(lon).max() < 6.284:
        doubts.append(
            f"the angles {used[pair[0]].text} and {text} have no unit and are taken as degrees, "
            "but look like radians; say which with "
            f"units={{{pair[0]!r}: 'rad', {pair[1]!r}: 'rad'}}"
        )
    lon, lat = lon % 360, np.clip(lat, -90, 90)
    if pair == ("l", "b"):
        return sky.icrs_angles(SkyCoord(lon, lat, unit=u.deg, frame="galactic"))
    return np.stack([lon, lat], axis=1)
