from hypothesis import given
from hypothesis import strategies as st

from mpi_tdse.analysis.convergence.search import least


@given(st.integers(5, 2000), st.integers(1, 3000), st.integers(2, 16), st.integers(2, 16))
def test_the_least_count_is_found_in_few_runs(answer, start, order, assumed_order):
    asked = []

    def error(count):
        asked.append(count)
        return min(1.0, 1e-6 * (answer / count) ** order)

    found = least(error, 1e-6, start, assumed_order, range(1, 3001), 0.05)
    assert answer <= found <= 1.5 * answer
    assert len(asked) <= 16


def test_an_error_that_stalls_gives_no_count():
    assert least(lambda count: 1e-3 + count**-4, 1e-6, 10, 4, range(1, 1000)) is None
