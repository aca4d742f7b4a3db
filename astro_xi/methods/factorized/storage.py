"""The schemas of what `Histograms` stores: the data, their pairs, and the tables of the window."""

from ...catalog import Catalog
from ...io.saved.schema import ARRAY, BOOLEAN, NUMBER, TEXT, UNIT, list_of, or_none, record
from ...windows.survey.storage import MISFIT
from .blocks import Block, Uncertainty
from .data_histogram import DataHistogram, Grid

CATALOG = record(
    Catalog,
    **dict.fromkeys(["angles", "redshift", "xyz", "weight"], or_none(ARRAY)),
    **dict.fromkeys(["regions", "bits", "files"], or_none(ARRAY)),
    **dict.fromkeys(["value", "velocity", "group"], or_none(ARRAY)),
    **dict.fromkeys(["unit", "weight_unit", "value_unit", "velocity_unit"], UNIT),
    pixel_size=or_none(NUMBER),
    from_sky=BOOLEAN,
    moved_along=or_none(TEXT),
)
_GRID = record(
    Grid, **dict.fromkeys(["cumulative", "edges", "columns", "depths", "thicknesses"], ARRAY)
)
DATA_HISTOGRAM = record(
    DataHistogram,
    **dict.fromkeys(["redshifts", "distances"], ARRAY),
    **dict.fromkeys(["stretch", "norm", "pair_weight", "excess"], NUMBER),
    grids=list_of(_GRID),
    los=TEXT,
    redshift_range=list_of(NUMBER, tuple),
)
_UNCERTAINTY = record(
    Uncertainty,
    **dict.fromkeys(["edges", "bands", "means", "covariance", "pixels", "first_masses"], ARRAY),
    smearing=NUMBER,
    misfits=list_of(MISFIT),
    precision=NUMBER,
    is_sharpened=BOOLEAN,
)
BLOCK = record(
    Block,
    **dict.fromkeys(["chords", "table", "error", "first_edges", "second_edges"], ARRAY),
    **dict.fromkeys(["second_masses", "first_labels", "second_labels", "kept"], ARRAY),
    uncertainty=or_none(_UNCERTAINTY),
)
