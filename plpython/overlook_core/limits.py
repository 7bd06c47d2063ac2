"""Every stated limit. Each is checked from the policy and the query alone, never from the rows."""

from decimal import Decimal

MIN_EPSILON = Decimal("0.0001")
MAX_EPSILON = Decimal(1_000_000)
WEAK_EPSILON = 10
GAUSSIAN_EPSILON = 10_000  # above it, Laplace noise is the smaller by far, and so is used even with delta
MIN_DELTA = Decimal("1e-20")
MAX_DELTA = Decimal("1e-5")
MAX_BUDGET = 10**12

POLICY_BYTES = 1_000_000
COLUMNS = 200
AUTO_COLUMNS = 50
FOUND_PLACES = 3  # discovery tells decimal places apart up to this many
LISTED_SYNOPSES = 500
SYNOPSES = 2000
SYNOPSIS_COLUMNS = 3
NUMBER_DIGITS = 300
LISTED_CELLS = 10_000  # entries of "values" or "boundaries"
CALENDAR_CELLS = 50_000  # steps of uneven length: months, years, or days in a zone other than UTC
POLICY_LISTED_CELLS = 200_000  # both kinds, over all columns
COLUMN_CELLS = 2**48
SYNOPSIS_CELLS = 2**56  # keeps cell and node numbers inside 63 bits
TOP_NODES = 2**21  # a row count reads every top-level node of a synopsis
BRANCHING = 2**16
MAX_ROWS = 1_000_000
NOISE_SCALE = 2**32  # keeps sums of noise inside 63 bits
NOISE_RATE = 40  # of 1 / scale: past this, exp(-rate) would vanish in 64 bits. The cap only adds noise
PADDING_CELLS = 2**23  # what the noise of the row count may add to a large synopsis's storage
MEASURE_UNITS = 2**30  # keeps sums over 2^33 rows inside 63 bits
PERIODS = 50_000
DISTINCT_CELLS = 2**16
NAME_BYTES = 63

BUCKETS = 10_000
HEATMAP_BUCKETS = 100_000
FILTER_VALUES = 10_000
FRACTIONS = 100
VIEW_CELLS = 1_000_000  # not counting missing cells
QUERY_NODES = 2**26
RANGE_NODES = 2_500_000  # for one range on each axis, which cannot be worked through in parts
WEIGHTED_NODES = 4_500_000  # for one interval over many separate ranges
ARGUMENT_BYTES = 2_000_000
CELL_LIST_BYTES = 32_000_000  # the arrays of the margin functions, at 12 bytes an entry
MIN_CONFIDENCE = 0.5
MAX_CONFIDENCE = 0.9999
