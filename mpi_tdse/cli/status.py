"""The exit statuses."""

FINISHED = 0
FAILED = 1
BAD_INPUT = 2
STOPPED_EARLY = 75  # EX_TEMPFAIL: the run can be resumed
