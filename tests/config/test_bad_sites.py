"""One slip gives one line, with file, line, field and cause."""

import pytest

from metropace.studies.bench.site_copies import copy_site, drop_table, edit
from support.cli import metropace
from support.sites import SAMPLE

SERVICE = '\n[service]\nroutes = ["Hill", "Hill back"]\ntrains = 2\nstart = "06:00"\nend = "07:00"\n'

# By file: the text, what it becomes, and how the message goes on after the file's name.
SLIPS = {
    "site.toml": [
        ("format = 1", "format = 2", "6: format: this metropace reads format 1, not 2"),
        ('"Linha de Amostra"', '""', "7: name: must not be empty"),
        ('"Linha de Amostra"', '"\\u001b[2J"', "7: name: '\\x1b[2J' holds a line break, a tab or another"),
        ("Europe/Lisbon", "Lisbon", "8: timezone: 'Lisbon' is not a time zone"),
        ("[train]", "[trains]", "10: trains: unknown key 'trains'; did you mean 'train'?"),
        ("mass_t = 120", "mass_t = 120 t", "11: not valid TOML"),
        ("mass_t = 120", "mas_t = 120", "11: train.mas_t: unknown key 'mas_t'; did you mean 'mass_t'?"),
        ("mass_t = 120", "", "10: train.mass_t: a value is required"),
        ("mass_t = 120", "mass_t = nan", "11: train.mass_t: must be a finite number"),
        ("mass_t = 120", "mass_t = 120000", "11: train.mass_t: must be less than or equal to 20000"),
        ("resistance_kn = 1.8", "resistance_kn = 1800", "10: train: cannot run 10 legs, so check its"),
        ('"auxiliary_kw"]', '"aux"]', "10: train: assumed names 'aux', which is not a key"),
        ("cutback_end_v = 950", "cutback_end_v = 890", "33: power: must hold current_limit_end_v <"),
        ("ats.invalid", "ats.invalid:4840", "89: ats.host: 'ats.invalid:4840' is not a host name"),
        ('"opcua"', '"opc-ua"', "91: ats.adapter: unknown adapter 'opc-ua'; did you mean 'opcua'?"),
        ('security = "none"', "", "88: ats.security: a value is required"),
        ('"none"', '"tls"', "92: ats.security: must be 'none' or 'encrypted', not 'tls'"),
        ('"none"', '"none"\nuser = "a"', "93: ats.user: a user needs the security 'encrypted'"),
        ('"none"', '"encrypted"\nuser = "a"', "93: ats.user: a user needs either password_file or"),
        ('"none"', '"encrypted"\npassword_env = "A"', "88: ats.user: a password needs a user"),
        ("[ats]", '[security]\nkey_file = "k"\n[ats]', "88: security: certificate_file and key_file go"),
        ("{ Colina", "{ Colna", "112: full.substation_limits_kw: unknown substation 'Colna'; did you"),
        ('"rt"', '"actram"', "95: daemon.controller: unknown controller 'actram'; did you mean 'actrem'?"),
        ('"shadow"', '"on"', "96: daemon.mode: must be 'shadow' or 'live', not 'on'"),
    ],
    "tracks.csv": [
        ("down,0,3200", "down,3200,0", "2: end_m: must be greater than start_m"),
        ("down,0,3200", "down,0,far", "2: end_m: must be a valid number, not 'far'"),
        ("up,0,3200", 'up,0,"3,200"', "3: end_m: '3,200' could be 3200 or a fraction"),
        ("depot,0,500,0.05", "depot,0,500,", "6: resistance_ohm_km: a value is required where there are"),
        ("0.05,all", "0.05,ohms", "6: assumed: unknown column 'ohms'"),
        ('Praia"', "Praia", "5: a quote is not closed"),
    ],
    "stops.csv": [
        (",berths", ",bertsh", "1: bertsh: unknown column 'bertsh'; did you mean 'berths'?"),
        (",berths", ",kind", "1: kind: the column appears twice"),
        ("Oeste,,platform", ",,platform", "3: stop: a value is required"),
        ("Oeste,,platform", "Oeste,\x1b[31mOeste,platform", "3: station: '\\x1b[31mOeste' holds a line"),
        ("Oeste,,platform", "Oeste,,halt", "3: kind: must be 'platform', 'reversal', 'siding' or 'depot'"),
        ("500,60,25", "500,20,25", "3: dwell_s: is shorter than min_dwell_s (25)"),
        ("500,60,25,2", "500,60,25,2,5", "3: a value stands in no column"),
        ("Oeste siding,", "Praia,,platform,2900,60,25,1\nOeste siding,", "10: stop: repeats line 8"),
    ],
    "legs.csv": [
        ("to_stop,track", "to_stop,", "1: track: the column is missing"),
        ("Oeste,Junção down", "Oeste,Juncao down", "3: to_stop: unknown stop 'Juncao down'; did you mean"),
        ("Junção down,down", "Junção down,dwon", "3: track: unknown track 'dwon'; did you mean 'down'?"),
        ("beach up,0,1200", "beach up,0,1300", "9: to_stop: 1300 m is off track beach up, which runs"),
        ("beach up,0,1200", "beach up,0,5", "9: to_stop: the leg is shorter than 10 m"),
        ("Praia,beach down", "Praia,down", "4: track: Junção down → Colina overlaps Junção down → Praia"),
    ],
    "routes.csv": [
        ("Hill,Colina\n", "", "4: stop: legs.csv has no leg from 'Junção down' to 'Colina reversal'"),
        ("Beach,Praia", "Beach,Paria", "12: stop: unknown stop 'Paria'; did you mean 'Praia'?"),
        ("Beach,Oeste", "Short,Oeste", "10: route: a route needs two stops or more"),
    ],
    "gradients.csv": [("2.5", "25", "3: gradient_percent: must be less than or equal to 15, not '25'")],
    "curves.csv": [("down,1100", "down,900", "3: start_m: repeats line 2")],
    "speed_limits.csv": [("0,25", "0,0", "2: speed_km_h: must be greater than or equal to 1")],
    "effort.csv": [("36,150", "36,#DIV/0!", "3: traction_kn: must be a valid number, not '#DIV/0!'")],
    "timetable.csv": [
        ("23:41:00", "23h41", "2: departure: '23h41' is not a time such as 06:05"),
        ("23:41:00", "23:39:00", "2: departure: is before the arrival"),
        ("A1,A,,Oeste", "A1,A,,Oest", "3: stop: unknown stop 'Oest'; did you mean 'Oeste'?"),
        ("A2,A,Hill,Colina,", "A2,B,Hill,Colina,", "6: train: the trip began with train 'A'"),
        ("24:01:44", "00:01:44", "18: arrival: is not after the previous departure; past midnight"),
        ("A2,A,Hill,Oeste,23:42:25,23:43:25\n", "", "4: stop: train 'A' ends trip 'A1' at 'Oeste', not"),
    ],
    "substations.csv": [
        ("up,820", "up,920", "3: no_load_v: must be below power.cutback_start_v (900)"),
        ("down/up/depot", "down/up/dpot", "2: tracks: unknown track 'dpot'; did you mean 'depot'?"),
        ("Colina,3000", "Colina,30000", "4: position_m: no track passes 30000 m"),
        ("yes,up", "yes,depot", "4: open_feeders: this substation has no feeder to track 'depot'"),
        (",no,", ",maybe,", "5: in_service: must be true or false, not 'maybe'"),
    ],
    "ties.csv": [("beach up,1200", "beach up,1700", "3: other_position_m: 1700 m is off track beach up")],
    "section_breaks.csv": [("down,2200", "down,5200", "2: position_m: 5200 m is off track down")],
    "links.csv": [
        ("Oeste,iec", "Oest,iec", "2: substation: unknown substation 'Oest'; did you mean 'Oeste'?"),
        ("LLN0.BR.", "LLN0.", "2: report: 'OESTELD0/LLN0.brcb01' needs .RP.NAME"),
        ("modbus", "dnp3", "3: protocol: unknown protocol 'dnp3'; choose from iec61850, modbus, opcua"),
        ("502,none", "502,encrypted", "3: security: Modbus TCP has no encryption: write none"),
        ("4841,none", "4841,", "4: security: a value is required"),
        (",502,", ",70000,", "3: port: must be less than or equal to 65535"),
        ("colina.invalid,4841", "juncao.invalid,502", "4: port: another link speaks modbus on this host"),
    ],
    "points.csv": [
        ("MMDC1.Vol,V", "MMDC1.Vol.mag,V", "2: address: 'OESTELD0/MMDC1.Vol.mag' names the attribute"),
        ("MMDC1.Watt,kW", "MMDC1.Watt,kWh", "3: unit: unknown unit 'kWh'; did you mean 'kW'?"),
        ("Oeste,breaker", "Oeste,quality", "4: quantity: iec61850 values carry their own quality"),
        ("input:0", "30001", "5: address: '30001' is not a Modbus address"),
        ("V,0.1", "V,0", "5: scale: must not be 0"),
    ],
    "scenarios/bad-morning.toml": [
        ('"Junção down"', '"Junção"', "20: events.stop: unknown stop 'Junção'; did you mean"),
    ],
}
SERVICE_SLIPS = [
    ('"Hill back"]', '"Hil back"]', "service.routes: unknown route 'Hil back'; did you mean 'Hill back'?"),
    (', "Hill back"]', "]", "service.routes: 'Hill' does not start where 'Hill' ends"),
    ('"07:00"', '"01:00"', "service: end must be after start; past midnight, count on, as in 25:00"),
    ('"07:00"', '"700:00"', "service: end must be within 48 hours of start"),
]


@pytest.fixture
def site(tmp_path):
    return copy_site(SAMPLE, tmp_path / "site")


def problems_of(site, command="check"):
    status, out, err = metropace(command, site)
    assert (status, out) == (2, "")
    return [line.removeprefix(f"{site}/") for line in err.splitlines()]


def add_service(site):
    edit(site / "site.toml", "port = 9464\n", f"port = 9464\n{SERVICE}")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [pytest.param(file, *slip, id=f"{file}:{slip[2][:40]}") for file, own in SLIPS.items() for slip in own],
)
def test_a_slip_is_reported_once(site, file, old, new, message):
    edit(site / file, old, new)
    (problem,) = problems_of(site)
    assert problem.startswith(f"{file}:{message}")


@pytest.mark.parametrize(("old", "new", "message"), SERVICE_SLIPS)
def test_a_slip_in_a_regular_service_is_reported_once(site, old, new, message):
    (site / "timetable.csv").unlink()
    add_service(site)
    edit(site / "site.toml", old, new)
    (problem,) = problems_of(site)
    assert problem.endswith(message)


def test_slips_in_every_file_are_reported_together(site):
    slips = {file: own[-1] for file, own in SLIPS.items() if "scenarios" not in file}
    slips["site.toml"], slips["tracks.csv"] = SLIPS["site.toml"][-2], SLIPS["tracks.csv"][-2]
    for file, (old, new, _) in slips.items():
        edit(site / file, old, new)
    edit(site / "scenarios/bad-morning.toml", "hold_s = 60", "hold_s = -1")
    expected = [f"{file}:{message}" for file, (*_, message) in slips.items()]
    expected.append("scenarios/bad-morning.toml:21: events.hold_s: must be greater than 0")
    for problem, message in zip(sorted(problems_of(site)), sorted(expected), strict=True):
        assert problem.startswith(message)


def test_the_same_problem_on_many_rows_takes_one_line(site):
    (site / "links.csv").unlink()
    assert problems_of(site) == [
        "points.csv:2: substation: links.csv is missing or has no rows "
        "(also on lines 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)"
    ]


@pytest.mark.parametrize("name", ["tracks.csv", "stops.csv", "legs.csv"])
def test_a_missing_table_is_not_blamed_on_those_that_refer_to_it(site, name):
    (site / name).unlink()
    assert problems_of(site) == [f"{name}: No such file or directory"]


def test_two_timetables_are_refused(site):
    add_service(site)
    assert problems_of(site) == ["site.toml:100: service: give either this table or timetable.csv, not both"]


def test_substations_need_the_power_table(site):
    drop_table(site, "power")
    assert problems_of(site) == ["site.toml: power: the table [power] is missing"]


def test_a_leg_that_cannot_be_climbed_is_named(site):
    edit(site / "gradients.csv", "beach up,0,1.25", "beach up,0,15")
    (problem,) = problems_of(site)
    assert problem.startswith("legs.csv:9: to_stop: Praia → Junção up: the train stalls")


@pytest.mark.parametrize("command", ["demo", "run", "simulators", "simulate"])
def test_every_command_refuses_a_bad_site_alike(site, command):
    edit(site / "stops.csv", "500,60,25", "500,20,25")
    assert problems_of(site, command) == ["stops.csv:3: dwell_s: is shorter than min_dwell_s (25)"]
