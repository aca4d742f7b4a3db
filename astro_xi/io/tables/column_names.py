"""Which column plays which role."""

import re
from collections.abc import Callable, Mapping, Sequence

from ..._util.expressions import quote
from ..._util.spelling import option
from ...errors import InputError
from .split_angles import split_angle

_USUAL_NAMES = {
    "ra": "ra raj2000 ra_j2000 ra_icrs ra_deg radeg right_ascension rightascension alpha_j2000",
    "dec": "dec de dej2000 decj2000 dec_j2000 de_icrs dec_icrs dec_deg decdeg dedeg decl "
    "declination delta_j2000",
    "l": "l glon gal_l",
    "b": "b glat gal_b",
    "redshift": "redshift zspec z_spec specz spec_z z_obs zobs redshift_(z)",
    "cz": "cz",
    "distance": "distance dist comoving_distance",
    "x": "x",
    "y": "y",
    "z": "z",
}
ROLES = tuple(_USUAL_NAMES)
ANGLES = (("ra", "dec"), ("l", "b"))
RADIAL = ("redshift", "cz", "distance")
CARTESIAN = ("x", "y", "z")
VECTOR_NAMES = ("position", "positions", "pos", "coordinates")

_ROLE_OF = {name: role for role, names in _USUAL_NAMES.items() for name in names.split()}
# With a unit or a frame in it. Such a column is used only if none has a usual name.
_QUALIFIED_NAME = re.compile(
    r"(?:(?P<ra>ra)|dec?)(_?(hours?|hrs?|h|hms|dms|rad|radians?|degrees?|[bj]?(1950|2000)|fk[45]))+"
)
# Of VizieR, SExtractor and AHF. They serve only where nothing else does.
_SPARE_NAME = re.compile(
    r"(?P<ra>_ra(j2000|[._]icrs)?|alpha[a-z]+_j2000)|(?P<dec>_de(j2000|[._]icrs)?|delta[a-z]+_j2000)"
    r"|(?P<l>_glon)|(?P<b>_glat)|(?P<x>xc)|(?P<y>yc)|(?P<z>zc)"
)
# The first word of a UCD, the IVOA's label of a column, in its present and its older spelling.
_UCD = re.compile(
    r"(?:(?P<ra>pos.eq.ra)|(?P<dec>pos.eq.dec)|(?P<l>pos.gal(actic)?.lon)|(?P<b>pos.gal(actic)?.lat)"
    r"|(?P<redshift>src.redshift))(?:_main)?|(?P<other>meta.number|phot[._].*|pos.ang.*)"
)
OTHER = "other"  # in place of a role, for a column that is stated to be something else
_WEIGHT_LIKE = re.compile(r".*weight.*|(w|wt|wei|wgt)(_.*|\d*)|wfkp|wsys|wtot", re.IGNORECASE)


def _plain(name: str) -> str:
    return name.strip().lower().replace(" ", "_")


def usual_role(name: str) -> str | None:
    if (plain := _plain(name)) in _ROLE_OF:
        return _ROLE_OF[plain]
    match = _QUALIFIED_NAME.fullmatch(plain[:30])
    return match and ("ra" if match["ra"] else "dec")


def _spare_role(name: str) -> str | None:
    match = _SPARE_NAME.fullmatch(_plain(name))
    return match and match.lastgroup


def roles_by_ucd(ucds: Mapping[str, object]) -> dict[str, str]:
    """Return the roles that these UCDs state. The main column of a role puts the others out."""
    words = {name: str(ucd).lower() for name, ucd in ucds.items() if ucd}
    matches = {name: _UCD.fullmatch(x.partition(";")[0].strip()) for name, x in words.items()}
    roles = {name: str(match.lastgroup) for name, match in matches.items() if match}
    main = {name for name, role in roles.items() if "main" in words[name] or role == OTHER}
    led = {roles[name] for name in main}
    return {name: role for name, role in roles.items() if name in main or role not in led}


def is_beside_bands(name: str, names: Sequence[str]) -> bool:
    """Whether this is a z that comes with two more of the filters u, g, r, i and y."""
    return _plain(name) == "z" and len(set("ugriy") & set(map(_plain, names))) > 1


def looks_like_weight(name: str) -> bool:
    return bool(_WEIGHT_LIKE.fullmatch(name))


def has_coordinates(names: Sequence[str]) -> bool:
    roles = {_ROLE_OF.get(_plain(name)) for name in names}
    pairs = (*ANGLES, ("x", "y"))
    return any(set(pair) <= roles for pair in pairs) or any(
        n.lower() in VECTOR_NAMES for n in names
    )


def check_roles(mapping: Mapping[str, object], argument: str, others: Sequence[str] = ()) -> None:
    roles = [*ROLES, *others]
    if unknown := [role for role in mapping if role not in roles]:
        raise InputError(f"{option(argument)} has no role {unknown[0]!r}; it has {roles}")


class _Candidates:
    """The expressions that could fill each role: the user's, or else the likeliest columns."""

    def __init__(
        self, names: Sequence[str], given: Mapping[str, str], stated: Mapping[str, str]
    ) -> None:
        self.names, self.given = names, given
        taken = {expression.lower() for expression in given.values()}
        free = [x for x in names if x.lower() not in taken and stated.get(x) != OTHER]
        self.found = {role: [given[role]] if role in given else [] for role in ROLES}
        self._fill(free, lambda name: _ROLE_OF.get(_plain(name)))
        if not has_coordinates(free):
            self._fill(
                free, lambda x: getattr(split_angle(x, names), "role", None) or usual_role(x)
            )
        for role_of in (stated.get, _spare_role):
            if not any(self.have(*pair) for pair in (*ANGLES, ("x", "y"))):
                self._fill(free, role_of)

    def _fill(self, names: Sequence[str], role_of: Callable[[str], str | None]) -> None:
        roles = {name: role_of(name) for name in names}
        for role, found in self.found.items():
            self.found[role] = found or [quote(x) for x in names if roles[x] == role]

    def have(self, *roles: str) -> bool:
        return all(self.found[role] for role in roles)

    def pick(self, *roles: str) -> dict[str, str]:
        for role in roles:
            if not self.found[role]:
                raise self.nothing_for(role)
            if len(self.found[role]) > 1:
                raise InputError(
                    f"the columns {' and '.join(self.found[role])} could each be the {role}; "
                    f"choose with {option('columns', **{role: '...'})}"
                )
        return {role: self.found[role][0] for role in roles}

    def nothing_for(self, what: str) -> InputError:
        listed = ", ".join(self.names[:40]) + (", ..." if len(self.names) > 40 else "")
        return InputError(
            f"found no {what} among the columns {listed}; name them with "
            f"{option('columns', ra='...', dec='...', redshift='...')} or "
            f"{option('columns', x='...', y='...')}"
        )


def _radial_role(candidates: _Candidates) -> dict[str, str]:
    named = [role for role in RADIAL if role in candidates.given]
    if len(named) > 1:
        raise InputError(f"{option('columns')} gives both {named[0]} and {named[1]}; give one")
    if {"cx", "cy"} <= set(map(_plain, candidates.names)) and "cz" not in named:
        candidates.found["cz"] = []  # a unit vector
    if not named and candidates.have("z"):
        is_band = candidates.have("redshift") and is_beside_bands("z", candidates.names)
        is_cartesian = candidates.have("x", "y") and any(map(candidates.have, RADIAL))
        if not (is_band or is_cartesian):
            candidates.found["redshift"] += candidates.found["z"]
    return candidates.pick(*(named or [role for role in RADIAL if candidates.have(role)])[:1])


def assign_roles(
    names: Sequence[str],
    given: Mapping[str, str],
    stated: Mapping[str, str],
    *,
    has_skycoord: bool,
    with_radial: bool,
) -> dict[str, str]:
    """Return an expression for each role in use: angles and one radial role, or Cartesian ones."""
    candidates = _Candidates(names, given, stated)
    named_cartesian = [role for role in CARTESIAN if role in given]
    named_sky = [role for role in given if role not in CARTESIAN]
    if named_cartesian and named_sky:
        raise InputError(
            f"{option('columns')} mixes {named_sky[0]} with the Cartesian {named_cartesian[0]}; "
            "the role of a redshift is 'redshift'"
        )
    named_angles = [pair for pair in ANGLES if set(pair) & set(given)]
    if len(named_angles) > 1:
        raise InputError(f"{option('columns')} gives both ra, dec and l, b; give only one pair")
    found_angles = [()] if has_skycoord else [pair for pair in ANGLES if candidates.have(*pair)]
    angles = named_angles or found_angles
    if angles and not named_cartesian:
        return candidates.pick(*angles[0]) | (_radial_role(candidates) if with_radial else {})
    if named_sky or not (named_cartesian or candidates.have("x", "y")):
        raise candidates.nothing_for("coordinates")
    if candidates.have("z"):
        return candidates.pick("x", "y", "z")
    if with_radial and not named_cartesian and candidates.have("redshift"):
        raise InputError(
            f"x and y come with a redshift but no z; name the roles with {option('columns')}"
        )
    return candidates.pick("x", "y")
