"""An injection plan for a site: its figures, its dispatch sheet and its files."""

from dataclasses import dataclass, replace
from pathlib import Path

from metropace.config.exchange.planned_site import write_planned_site
from metropace.config.files.writing import write_table
from metropace.config.problems import BadInput, unknown
from metropace.config.site import Site
from metropace.planning.injection.carousel import service_carousel
from metropace.planning.injection.plan import InjectionPlan, Move
from metropace.planning.injection.targets import berardinelli, exact
from metropace.railway.stabling import Day, Stabling
from metropace.railway.timetable import clock_text

INJECTION_COLUMNS = ("time", "train", "pool", "entry", "target", "running_s", "shift_s")
WITHDRAWAL_COLUMNS = ("time", "train", "pool", "last_stop", "service_ends", "running_s", "shift_s")
POOL_COLUMNS = ("pool", "capacity", "stock", "needed_overnight", "injections", "withdrawals")


@dataclass(frozen=True)
class Injection:
    """A plan for bringing a day's trains into service, with what it was made for."""

    site: Site
    day: str | None
    method: str
    stabling: Stabling  # with the day's stocks
    plan: InjectionPlan

    @property
    def title(self) -> str:
        return f"{self.site.name}: train injection" + (f", {self.day}" if self.day else "")

    @property
    def pool_rows(self) -> list[tuple[str | int | None, ...]]:
        plan = self.plan
        rows: list[tuple[str | int | None, ...]] = []
        for name, pool in self.stabling.pools.items():
            injected = sum(1 for move in plan.injections if move.pool == name)
            withdrawn = sum(1 for move in plan.withdrawals if move.pool == name)
            rows.append((name, pool.capacity, pool.stock, plan.overnight(name), injected, withdrawn))
        return rows

    @property
    def findings(self) -> list[str]:
        plan = self.plan
        count = len(plan.injections)
        early = sum(1 for move in plan.injections if move.time_s <= plan.opening_s)
        first = clock_text(plan.injections[0].time_s)
        last = clock_text(plan.injections[-1].time_s)
        share = f"All {count}" if early == count else f"{early} of the {count}"
        lines = [
            f"{share} injections are before opening at {clock_text(plan.opening_s)}. "
            f"The first is at {first}, with a lead of {plan.lead_s:.0f} s, and the last at {last}.",
            f"On their way into service, trains run empty for {_in_all(plan.empty_running_s)}.",
        ]
        if plan.withdrawals:
            lines.append(
                f"The last train is back at {clock_text(plan.withdrawals[-1].time_s)}. On their way back, "
                f"trains run empty for {_in_all(sum(move.running_s for move in plan.withdrawals))}."
            )
        if plan.timetable is None:
            lines.append("These targets are not the timetable's, and are not checked for conflicts.")
        return lines


def _in_all(running_s: float) -> str:
    return f"{running_s:.0f} s in all, which is {running_s / 3600:.1f} train-hours"


def plan_injection(site: Site, day_name: str | None, method: str, free_stabling: bool) -> Injection:
    stabling = site.stabling
    if not stabling.entries:
        raise BadInput(f"{site.path}: this needs pools.csv and entries.csv, to say where trains stand")
    if day_name is not None and day_name not in stabling.days:
        cause = unknown("day", day_name, stabling.days) if stabling.days else "the site has no days.csv"
        raise BadInput(f"--day: {cause}")
    day_name = day_name or next(iter(stabling.days), None)
    day = stabling.days[day_name] if day_name else Day()
    stabling = stabling.freed() if free_stabling else stabling.stocked(day.stocks)
    if site.service:
        site = replace(site, service=day.service(site.service))
    if method == "timetable":
        from metropace.planning.injection.timetabled import from_timetable  # its solver is slow to import

        plan = from_timetable(site.railway, site.timetable, stabling, site.start_s)
    else:
        targets = day.targets or (site.service and service_carousel(site.railway, site.service, stabling))
        if not targets:
            raise BadInput(
                f"{site.path}: --method {method} needs the day's rows in targets.csv, or [service]"
            )
        opening_s = site.start_s if day.start_s is None else day.start_s
        plan = (exact if method == "exact" else berardinelli)(targets, stabling, opening_s)
    if (first := plan.injections[0]).time_s < 0:
        raise BadInput(
            f"{site.path}: train {first.train} would leave {-first.time_s:.0f} s before 00:00; "
            "count the service from the day before, as in 24:10"
        )
    return Injection(site=site, day=day_name, method=method, stabling=stabling, plan=plan)


def move_cells(move: Move) -> tuple[str | int, ...]:
    return (
        clock_text(move.time_s),
        move.train,
        move.pool,
        move.way,
        move.place,
        round(move.running_s),
        round(move.shift_s),
    )


def injection_json(injection: Injection) -> dict[str, object]:
    plan = injection.plan

    def listed(columns: tuple[str, ...], moves: tuple[Move, ...]) -> list[dict[str, object]]:
        return [
            dict(zip(columns, move_cells(move), strict=True), time_s=round(move.time_s)) for move in moves
        ]

    figures_s = {
        "opening_s": plan.opening_s,
        "period_s": plan.period_s,
        "lead_s": plan.lead_s,
        "empty_running_s": plan.empty_running_s,
        "mean_gap_s": plan.mean_gap_s,
        "gap_deviation_s": plan.gap_deviation_s,
        "withdrawal_running_s": sum(move.running_s for move in plan.withdrawals) if plan.timetable else None,
    }
    return {
        "site": injection.site.name,
        "day": injection.day,
        "method": injection.method,
        **{key: None if value is None else round(value, 1) for key, value in figures_s.items()},
        "pools": [dict(zip(POOL_COLUMNS, row, strict=True)) for row in injection.pool_rows],
        "injections": listed(INJECTION_COLUMNS, plan.injections),
        "withdrawals": listed(WITHDRAWAL_COLUMNS, plan.withdrawals),
        "assumed": injection.site.assumed,
    }


def write_tables(injection: Injection, folder: Path) -> None:
    """Write the plan's tables, and the site that runs it if it has a timetable."""
    plan = injection.plan
    write_table(folder / "injections.csv", INJECTION_COLUMNS, map(move_cells, plan.injections))
    write_table(folder / "stabling.csv", POOL_COLUMNS, injection.pool_rows)
    if plan.timetable:
        write_table(folder / "withdrawals.csv", WITHDRAWAL_COLUMNS, map(move_cells, plan.withdrawals))
        write_planned_site(injection.site, plan.timetable, folder / "site")
