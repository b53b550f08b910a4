"""The stated limits of a case. docs/case.md lists them."""

CASE_BYTES = 256 * 1024
DEFINITIONS = 1000
OBSERVABLES = 100
COMPONENTS = 32

EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
OPERATIONS = 20_000  # in all of a case's expressions together
QUANTUM_NUMBER = 500  # near 700, exp(-ξ²/2) underflows where the state is not yet small

AXIS_POINTS = 2**24
GRID_POINTS = 2**36
LAYER_SPACINGS = 4  # a thinner absorbing layer has growing modes
STEPS = 10**9
SNAPSHOTS = 10**6

PADE_ORDER = 24
STENCIL_RADIUS = 40
ELEMENT_ORDER = 24
POLAR_POINTS = 512
ANGULAR_MOMENTUM = 100

STATES = 1000  # of a ground field
SCAN_RUNS = 100_000
SCAN_RECORDS = 10**7  # of all runs together
