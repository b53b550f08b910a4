import pytest

from mpi_tdse.parallel import launcher, waiting


def test_contention_follows_the_time_spent_in_the_run_queue(tmp_path, monkeypatch):
    statistics = tmp_path / "schedstat"
    monkeypatch.setattr(waiting, "_STATISTICS", statistics)
    monkeypatch.setattr(waiting, "_INTERVAL", 0)
    contention = waiting.Contention()
    assert not contention.is_high()  # a system without the file
    verdicts = []
    for line in ("1000 10 1", "2000 900 2", "3000 910 3"):
        statistics.write_text(line)
        verdicts.append(contention.is_high())
    assert verdicts == [False, True, False]


@pytest.mark.mpi
@pytest.mark.parametrize("is_crowded", [False, True])
def test_only_a_crowded_rank_sleeps_while_it_waits(is_crowded, monkeypatch):
    own, inbox, sleeps = launcher.mpi().COMM_SELF, bytearray(2), []

    def sleep(seconds):  # the message comes only once the rank gives up its core
        sleeps.append(seconds)
        own.Send(b"ok", 0)

    monkeypatch.setattr(waiting, "sleep", sleep)
    monkeypatch.setattr(waiting._contention, "is_high", lambda: is_crowded)
    request = own.Irecv(inbox, 0)
    if not is_crowded:
        own.Send(b"ok", 0)
    waiting.wait(request)
    assert (inbox, len(sleeps)) == (b"ok", is_crowded)
