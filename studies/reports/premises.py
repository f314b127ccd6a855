"""What the figures of `simulate` rest on: the site's assumed values, and how the plant was set up."""

from collections.abc import Iterator, Sequence

from metropace.config.scenario import Mismatch
from metropace.control.registry import METHODS
from metropace.control.regulators.by_law import Law, Rorr, Rrr
from metropace.control.regulators.full import FullRegulator
from metropace.railway.model import Railway
from metropace.railway.settings.regulation import Driving
from metropace.studies.reports.assumptions import DRIVING, RUN_TABLES, SUPPLY_TABLES, assumed_values
from metropace.studies.reports.ats_terms import limits_of_ats
from metropace.studies.reports.wording import counted
from metropace.studies.simulation.case import ATS_OWN_REGULATION, Case

PLANT_TABLES = (*RUN_TABLES, "tracks", "routes", "service", "timetable", "demand", "limits")


def premises(case: Case, controllers: Sequence[str], priced: bool) -> dict[str, list[str]]:
    """Name them by topic. `case` is any one of the study's, and `priced` says whether costs are shown."""
    site = case.site
    unused = (DRIVING, "site.toml: service.trains") if case.trains else (DRIVING,)
    assumed = [each for each in site.assumed if each not in unused]
    topics = assumed_values(assumed, site, _tables(case, controllers, priced))
    topics.setdefault("Driving", []).extend(_driving(site.railway, controllers))
    if ats := list(_ats(site.railway, controllers)):
        topics["The ATS"] = ats
    topics.setdefault("Passengers", []).extend(_passengers(case))
    if differences := list(_differences(case.scenario.plant)):
        topics["Unknown to the controllers"] = differences
    return topics


def _tables(case: Case, controllers: Sequence[str], priced: bool) -> list[str]:
    railway = case.site.railway
    methods = [METHODS[name] for name in controllers]
    regulators = [method.regulator for method in methods if method.regulator]
    tables = list(PLANT_TABLES)
    if railway.network:
        tables += SUPPLY_TABLES
    if railway.network and priced:
        tables.append("rates")
    if railway.demand:
        tables.append("timetabling")
    if any(each in (Law, Rorr, Rrr) for each in regulators):
        tables.append("regulation")
    if any(method.planner for method in methods):
        tables.append("actrem")
    if FullRegulator in regulators:
        tables += ["full", "trial"]
    return tables


def _driving(railway: Railway, controllers: Sequence[str]) -> Iterator[str]:
    if railway.follows_profiles:
        yield "the ATO follows the listed speed profiles under every controller"
        return
    where = "to keep the listed running times" if railway.own_levels else "at the slower levels"
    if profiles := sum(map(len, railway.profile_fits.values())):
        yield f"the ATO follows {counted(profiles, 'listed speed profile')} under every controller"
        where = "where no profile is listed"
    for driving, how in ((Driving.CEILING, "holds a lower top speed"), (Driving.COASTING, "coasts")):
        if names := [name for name in controllers if METHODS[name].driving is driving]:
            yield f"{where}, the ATO {how} under {' and '.join(names)}"


def _ats(railway: Railway, controllers: Sequence[str]) -> Iterator[str]:
    for limit in limits_of_ats(railway.ats):
        yield f"it {limit}"
    own = [name for name in controllers if name in ATS_OWN_REGULATION and name != "none"]
    if own and not railway.ats.gives_all:
        yield f"its own regulation ({', '.join(own)}) sees the exact places and the timetable"


def _passengers(case: Case) -> Iterator[str]:
    passengers = case.scenario.passengers
    recorded = case.scenario.recorded
    demand = case.site.railway.demand
    from_demand = demand is not None and passengers.from_demand
    base = "the time that the site's demand needs" if from_demand else f"{passengers.base_s:g} s"
    if recorded and recorded.dwell_extra_s:
        yield f"a stop takes {base}, and varies as the recorded dwells do"
    elif from_demand or passengers.base_s or passengers.mean_extra_s:
        yield f"a stop takes {base}, and a random {passengers.mean_extra_s:g} s more on average"
    else:
        yield "a stop takes its least dwell"
    if passengers.incident_probability and not (recorded and recorded.dwell_extra_s):
        share = f"{100 * passengers.incident_probability:g} %"
        yield f"{share} of stops have an incident of {passengers.incident_s:g} s"
    if passengers.dwell_per_headway and not from_demand:
        yield f"each second of extra headway adds {passengers.dwell_per_headway:g} s to a stop"
    if recorded and recorded.run_ratio:
        yield "runs vary as the recorded ones do"
    if demand:
        yield "journeys follow the site's demand, or are even between all stations in a period without any"
    else:
        yield "journeys are even between all stations"


def _differences(plant: Mismatch) -> Iterator[str]:
    if plant.mass_factor != 1:
        yield f"trains weigh {plant.mass_factor:g} times what the site says"
    if plant.resistance_factor != 1:
        yield f"their running resistance is {plant.resistance_factor:g} times the site's"
    if plant.auxiliary_kw is not None:
        yield f"auxiliaries draw {plant.auxiliary_kw:g} kW"
    if plant.demand_factor != 1:
        yield f"demand is {plant.demand_factor:g} times the site's"
    if plant.no_load_shift_v:
        yield f"the no-load voltage differs by {plant.no_load_shift_v:+g} V"
    if plant.report_delay_s:
        yield f"the ATS reports {plant.report_delay_s} s late"
    if plant.reports_stabled:
        yield "the ATS goes on reporting stabled trains"
