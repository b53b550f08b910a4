"""Each contender's cheapest settings for a workload and an error, by a local search.

From settings that reach the error, it tries other schemes and coarser and finer grids, and moves to
any that reach it for less. Where the work can be counted, a candidate is given just the steps that
would make it cheaper, so that one run decides. Elsewhere the processor time decides.
"""

import json
from collections.abc import Iterator, Sequence
from math import ceil, inf, prod
from typing import Any, NamedTuple

from mpi_tdse.analysis.convergence.search import least
from mpi_tdse.case.tables import Method
from mpi_tdse.propagators.splittings import RKN
from precision import fourier, references, trials, xmds
from precision.contenders import CONTENDERS, Contender, cells_of, is_spectral, needs_fast_sizes
from precision.packages import Settings
from precision.workloads import Workload

RADII = (2, 4, 6, 8, 12, 16, 24)
PADE_ORDERS = (2, 3, 4, 6, 8)
ORDERS = {
    "VTV": 2,
    "TVT": 2,
    "S6": 4,
    "RKN6": 4,
    "S10": 6,
    "RKN11": 6,
    "A19": 8,
    "RK4": 4,
    "RK9": 9,
}
# The key that names a contender's scheme, and its values.
SCHEMES: dict[str, tuple[str, tuple[str | int, ...]]] = {
    "split": ("split_order", (6, 4, 8, 2)),
    "xmds2": ("algorithm", tuple(xmds.EVALUATIONS)),
    "pygpe": ("scheme", ("TVT",)),
    "numpy": ("scheme", ("VTV",)),
    "strang": ("scheme", ("TVT", "VTV")),
    "blanes-moan": ("scheme", ("RKN6", "S6")),
    "best-scheme": ("scheme", ("RKN11", "RKN6", "S6", "S10", "A19", "TVT", "VTV")),
}
_OUR_SCHEMES: dict[Any, Any] = {2: "VTV", 4: "RKN6", 6: "RKN11", 8: "A19"}
_SECONDS_PER_WORK = {"xmds2": 6e-8, "strang": 2.5e-8, "pygpe": 2.5e-8}  # roughly, to plan the runs
_GAIN = 0.94  # of the cost, for a move
_ASYMPTOTIC = 0.2  # a larger error says nothing of shorter steps


class Trial(NamedTuple):
    settings: Settings
    seconds: float
    error: float


def _next(choices: Sequence[int], value: float, *, up: bool) -> int | None:
    if up:
        return next((each for each in choices if each > value), None)
    return next((each for each in reversed(choices) if each < value), None)


class Search:
    """`effort` is the processor time after which it settles for what it has. A peer's run of more
    than `longest` seconds is made with fewer steps, and its error is scaled at the scheme's order.
    """

    def __init__(
        self, contender: Contender, workload: Workload, target: float, effort: float, longest: float
    ) -> None:
        self.contender, self.workload, self.target = contender, workload, target
        self._allowed, self._longest = 0.98 * target, longest
        self._deadline = trials.clock() + effort
        self._tried: dict[str, Trial] = {}
        self._path = references.CACHE / f"{references.fingerprint(workload)}.json"

    def run(self, settings: Settings) -> Trial:
        """Remembered: for ours during the search, and for the peers in the cache."""
        name = self.contender.name
        if "scheme" in settings and name != "numpy":
            name = "strang"  # pygpe computes the same, but slowly
        key = f"{name} {sorted(settings.items())}"
        if key not in self._tried:
            started = trials.clock()
            known = json.loads(self._path.read_text()) if self._path.exists() else {}
            contender = CONTENDERS[name]
            if key not in known and (name == "xmds2" or contender.ours):
                trials.warm_up(contender, self.workload, settings)
                self._deadline += trials.clock() - started
            found = known.get(key) or trials.whole(contender, self.workload, settings)
            if not contender.ours and (found[1] < inf or "steps" in settings):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_text(json.dumps(known | {key: found}))
            self._tried[key] = Trial(settings, *found)
        return self._tried[key]

    def _passes(self, settings: Settings) -> bool:
        return self.run(settings).error <= self._allowed

    def _has_time(self) -> bool:
        return trials.clock() < self._deadline

    def _work(self, settings: Settings) -> float | None:
        """Points times FFT pairs, or None where that is not known beforehand."""
        if "split_order" in settings:
            stages = RKN[settings["split_order"]].stages
        elif "scheme" in settings:
            stages = (len(fourier.step_of(settings["scheme"], rotating=False)) - 1) // 2
        elif settings.get("algorithm") in xmds.EVALUATIONS:
            stages = xmds.EVALUATIONS[settings["algorithm"]]
        else:
            return None
        return float(stages * settings["steps"] * prod(cells_of(self.workload, settings)))

    def _order(self, settings: Settings) -> int:
        if "pade_order" in settings:
            return int(2 * settings["pade_order"])
        if self.contender.name == "chebyshev":
            return 6
        return (
            settings.get("split_order") or ORDERS[settings.get("scheme") or settings["algorithm"]]
        )

    def _regridded(self, settings: Settings, factor: float) -> Settings:
        cells, up = settings["cells"], factor > 1
        sizes = fourier.SIZES if needs_fast_sizes(settings) else range(16, 2000)
        return settings | {"cells": _next(sizes, cells * factor, up=up) or cells}

    def _most_steps(self, settings: Settings) -> float:
        work, rate = self._work(settings | {"steps": 1}), _SECONDS_PER_WORK.get(self.contender.name)
        parts = 3 if self.workload.rotation else len(self.workload.interactions) or 1
        return self._longest / (work * rate * parts) if work and rate else inf

    def _reaching(self, settings: Settings) -> Settings | None:
        """Refines in time while that helps, and otherwise in space. None if it gets too long."""
        in_time = True
        for _ in range(30):
            if settings.get("steps", 0) > self._most_steps(settings):
                return None
            if self._passes(settings):
                return settings
            error, finer = self.run(settings).error, dict(settings)
            if not in_time:
                finer = self._regridded(settings, 1.06)
            elif "steps" in settings:
                factor = 1.05 * (error / self._allowed) ** (1 / self._order(settings))
                finer["steps"] = ceil(settings["steps"] * min(max(factor, 1.2), 4))
            if in_time and "tolerance" in settings:
                finer["tolerance"] = float(f"{settings['tolerance'] / 4:.1g}")
            if finer.get("steps", 0) > self._most_steps(finer):
                return None
            if self._passes(finer):
                return finer
            helped = self.run(finer).error < 0.8 * error or (in_time and error > _ASYMPTOTIC)
            settings = finer if helped or self.run(finer).error < 0.93 * error else settings
            if not helped and not in_time:
                settings = (
                    finer | {"steps": ceil(1.3 * finer["steps"])} if "steps" in finer else finer
                )
            in_time = in_time == helped
        raise SystemExit(f"{self.contender.label} does not reach the error, even with {settings}.")

    def _fewest_steps(self, settings: Settings) -> Settings:
        steps = least(
            lambda n: min(self.run(settings | {"steps": n}).error, 10),
            self._allowed,
            settings["steps"],
            0.7 * self._order(settings),
            range(1, settings["steps"] + 1),
            0.04,
        )
        return settings | {"steps": steps or settings["steps"]}

    def _at_most(self, settings: Settings, work: float) -> Settings:
        step = self._work(settings | {"steps": 1})
        return settings | {"steps": max(1, int(work / (step or inf)))}

    def _cheaper_by_count(self, best: Settings) -> Iterator[Settings]:
        key, schemes = SCHEMES[self.contender.name]
        work = _GAIN * (self._work(best) or inf)
        variants = [best, *(best | {key: each} for each in schemes if each != best[key])]
        if self.contender.ours and self.workload.is_autonomous_linear:
            other = {name: value for name, value in best.items() if name != "stencil_radius"}
            variants.append(other | {"stencil_radius": 16} if is_spectral(best) else other)
        if key == "algorithm":  # the other integrator comes last, since it must be compiled
            yield self._at_most(best | {"offset": not best.get("offset")}, work)
        else:
            yield from (self._at_most(variant, work) for variant in variants[1:])
        for variant in variants:
            yield (last := self._at_most(variant, work))
            if self.run(last).error > 10 * self.target and variant is not best:
                continue
            for factor in (0.99, 1.04, 1.2):  # on and on, for as long as the error falls
                last = self._at_most(variant, work)
                while (candidate := self._at_most(self._regridded(last, factor), work)) != last:
                    yield candidate
                    if self.run(candidate).error >= self.run(last).error:
                        break
                    last = candidate

    def _by_count(self, best: Settings) -> Settings:
        while True:
            best = self._fewest_steps(best)
            for candidate in self._cheaper_by_count(best):
                if not self._has_time():
                    return best
                is_cheaper = (self._work(candidate) or inf) < (self._work(best) or 0)
                if is_cheaper and self._passes(candidate):
                    best = candidate
                    break
            else:
                return best

    def _moves(self, best: Settings) -> Iterator[Settings]:
        if "tolerance" in best and (best["tolerance"] < 4e-4 or not self.contender.ours):
            yield best | {"tolerance": float(f"{3 * best['tolerance']:.1g}")}
        yield self._regridded(best, 0.95)
        if "steps" in best:
            yield best | {"steps": max(1, int(0.8 * best["steps"]))}
            yield best | {"steps": ceil(1.4 * best["steps"])}  # it may save more iterations
        for up in (False, True):
            if "pade_order" in best and (order := _next(PADE_ORDERS, best["pade_order"], up=up)):
                steps = ceil(best["steps"] * (best["pade_order"] / order) ** 1.5)
                yield best | {"pade_order": order, "steps": steps}
            if not is_spectral(best) and (radius := _next(RADII, best["stencil_radius"], up=up)):
                yield self._regridded(best, 0.93 if up else 1.07) | {"stencil_radius": radius}

    def _by_time(self, best: Settings) -> Settings:
        while True:
            for candidate in self._moves(best):
                if not self._has_time():
                    return best
                is_looser = candidate.get("tolerance") != best.get("tolerance")
                limit = self.run(best).seconds * (inf if is_looser else _GAIN)
                is_coarser = candidate == self._regridded(best, 0.95) != best
                if self._passes(candidate) and (is_coarser or self.run(candidate).seconds < limit):
                    best = candidate
                    break
            else:
                return best

    def _predicted(self, settings: Settings) -> Settings:
        """From the longest run allowed. All of its error counts as the steps', and so shrinks."""
        key, schemes = SCHEMES[self.contender.name]
        found = []
        for scheme in schemes[:1] if key == "algorithm" else schemes:
            tried = settings | {key: scheme}
            tried["steps"] = ceil(self._most_steps(tried))
            if (error := self.run(tried).error) > _ASYMPTOTIC:
                return tried | {"seconds": self.run(tried).seconds, "too_few_steps": True}
            factor = (error / self.target) ** (1 / self._order(tried))
            seconds = factor * self.run(tried).seconds
            found.append(tried | {"steps": ceil(factor * tried["steps"]), "seconds": seconds})
        return min(found, key=lambda each: each["steps"]) | {"predicted": True}

    def _adaptive(self, best: Trial) -> Trial:
        """XMDS2's adaptive integrators, which are given up once they take longer than the best."""
        for algorithm in xmds.ADAPTIVE:
            xmds.Clock.limit, tolerance = best.seconds, min(0.1, 1000 * self.target)
            while tolerance > 1e-13:
                settings = {k: v for k, v in best.settings.items() if k != "steps"}
                settings["algorithm"] = algorithm
                trial = self.run(settings | {"tolerance": float(f"{tolerance:.1g}")})
                if trial.seconds >= best.seconds:
                    break
                if trial.error <= self._allowed:
                    self._deadline = trials.clock() + 4 * trial.seconds
                    best = self.run(self._by_time(trial.settings))
                    break
                tolerance /= min(30, max(2, trial.error / self._allowed))
        xmds.Clock.limit = None
        return best

    def least_work(self, known: dict[str, Settings]) -> Settings | None:
        """Of all splittings' settings that this one can take: each gains from what others found."""
        key, schemes = SCHEMES[self.contender.name]
        names = _OUR_SCHEMES if key == "scheme" else {v: k for k, v in _OUR_SCHEMES.items()}
        found = [known[self.contender.name]] if self.contender.name in known else []
        for other in known.values():
            scheme = other.get(key) or names.get(other.get("split_order") or other.get("scheme"))
            is_same = key in other or not self.workload.rotation
            if scheme in schemes and is_spectral(other) and is_same:
                found.append({"cells": other["cells"], "steps": other["steps"], key: scheme})
        return min(found, key=lambda each: self._work(each) or inf, default=None)

    def tune(self, start: Settings) -> Settings:
        """The settings, with roughly their seconds."""
        if (reached := self._reaching(start)) is None:
            return self._predicted(start)
        best = self.run((self._by_count if self._work(reached) else self._by_time)(reached))
        if self.contender.name == "xmds2" and self._has_time():
            best = self._adaptive(best)
        return best.settings | {"seconds": best.seconds}

    def automatic(self, tuned: Settings) -> Settings:
        """The grid of our fastest, and the error as `time_error`, halved if the sum is too much."""
        grid = {key: tuned[key] for key in ("cells", "stencil_radius") if key in tuned}
        for halvings in range(6):
            if self._passes(settings := grid | {"time_error": self.target / 2**halvings}):
                break
        return settings | {"seconds": self.run(settings).seconds}

    def typed(self, cells: int) -> Settings:
        """The coarsest grid that reaches the error with the default stencil and 100 records."""
        settings = {"stencil_radius": Method().stencil_radius, "time_error": self.target / 2}

        def error_at(count: int) -> float:
            return self.run(settings | {"cells": count}).error

        choices = [size - (not self.workload.wraps) for size in fourier.SIZES]
        settings = {"cells": least(error_at, self._allowed, cells, 8, choices)} | settings
        return settings | {"seconds": self.run(settings).seconds}


def first_guess(
    name: str, workload: Workload, target: float, known: dict[str, Settings]
) -> Settings:
    """From what the other contenders need, which `known` has by name."""
    script = {"cells": workload.modest_cells, "steps": 20, "scheme": "S6"}
    script = known.get("best-scheme") or known.get("blanes-moan") or script
    cells, order = script["cells"], ORDERS[script["scheme"]]
    stages = script["steps"] * fourier.SCHEMES[script["scheme"]].stages
    stencil = {"cells": round(1.15 * cells), "stencil_radius": 12}
    stencil |= {key: known["chebyshev"][key] for key in stencil if "chebyshev" in known}
    coarsest = min([cells, *(each["cells"] for each in known.values() if is_spectral(each))])
    guesses: dict[str, Settings] = {
        "best-scheme": known.get("blanes-moan", script),
        "blanes-moan": script if order == 4 else {"steps": ceil(stages / 4), "scheme": "RKN6"},
        "strang": {"steps": 2 * stages, "scheme": "TVT"},
        "numpy": {"steps": 2 * stages, "scheme": "VTV"},
        "pygpe": known.get("strang", {"steps": 2 * stages}) | {"scheme": "TVT"},
        "split": {"steps": ceil(stages / RKN[order].stages), "split_order": order},
        "xmds2": {"steps": stages, "algorithm": "RK4", "offset": True},
        "wavepacket": {"cells": coarsest, "tolerance": target},
        "chebyshev": stencil | {"tolerance": min(1e-3, target)},
        "expm_multiply": stencil,
        "pade": stencil
        | {"pade_order": 4, "steps": ceil(stages / 12), "tolerance": min(1e-3, target / 10)},
    }
    if not workload.is_autonomous_linear:
        guesses["chebyshev"] |= {"steps": ceil(stages / 40), "tolerance": target / 100}
    return {"cells": cells} | guesses[name]


def tune(search: Search, known: dict[str, Settings]) -> Settings:
    """`known` has the stored settings for this workload and error, by contender."""
    contender, workload = search.contender, search.workload
    plain = {name: without_notes(each) for name, each in known.items()}
    if contender.is_automatic:
        ours = [n for n in known if CONTENDERS[n].ours and not CONTENDERS[n].is_automatic]
        best = plain[min(ours, key=lambda name: known[name]["seconds"])]
        return search.automatic(best) if contender.name == "auto" else search.typed(best["cells"])
    guess = first_guess(contender.name, workload, search.target, plain)
    if contender.name == "expm_multiply":  # too slow to try, and its matrix is Chebyshev's
        found = plain.get(contender.name, guess)
    elif contender.name == "wavepacket":
        found = _wavepacket(search, plain.get(contender.name, guess)["cells"])
    elif contender.name in ("pygpe", "numpy"):
        found = search.tune(guess)
    elif contender.kind == "script" or contender.name == "split":
        return search.tune(search.least_work(plain) or plain.get(contender.name, guess))
    else:
        start = plain.get(contender.name, guess)
        return search.tune(guess if start.get("algorithm") in xmds.ADAPTIVE else start)
    settings = without_notes(found)
    trials.warm_up(contender, workload, settings)
    return found | {"seconds": trials.extrapolated(contender, workload, settings, 0.1)}


def _wavepacket(search: Search, cells: int) -> Settings:
    """The coarsest grid by the same series in a faster script, and the loosest cut of it."""
    workload = search.workload

    def error_at(n: int) -> float:
        psi = references.chebyshev(workload, fourier.cells_for(workload, n), search.target / 10)
        return references.error(workload, psi, periodic=True)

    coarsest = least(error_at, search.target, cells, 6, fourier.SIZES, 0.06)
    return {"cells": coarsest, "tolerance": float(f"{search.target / 10:.1g}")}


def without_notes(settings: Settings) -> Settings:
    return {k: v for k, v in settings.items() if k not in ("seconds", "predicted", "too_few_steps")}
