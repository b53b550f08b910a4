"""The progress bar of a run."""

from threading import RLock
from typing import Any


def progress_bar(steps: int, first_step: int, noun: str = "step", **options: Any) -> Any:
    """Returns a tqdm bar. It is plain text, which a notebook shows without any widget."""
    from tqdm import tqdm

    # Its defaults, a thread and a system semaphore, do not belong in an MPI rank.
    tqdm.monitor_interval = 0
    tqdm.set_lock(RLock())
    return tqdm(
        total=steps,
        initial=first_step,
        miniters=1,
        smoothing=0.05,
        bar_format="{percentage:3.0f}%|{bar}| "
        + noun
        + " {n} of {total}{postfix}, {remaining} left",
        **options,
    )
