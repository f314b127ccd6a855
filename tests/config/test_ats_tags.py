"""`ats_tags.csv` and `ats_values.csv`: what a row stands for, and how each slip in them is reported."""

import re

import pytest

from metropace.config.ats_tags import Signal
from metropace.config.problems import BadInput
from metropace.config.site import load_site
from metropace.studies.bench.site_copies import edit
from support.cli import metropace
from support.tags import TABLES, VALUES, tag_link, write_site


def addresses(link, signal):
    return {tag.member: tag.address for tag in link.tags if tag.signal == signal}


def test_ranges_maps_and_strides(tmp_path):
    table = """signal,by,name,each,address,stride,unit,neutral
train,slot,,08..10,ns=2;s=Train{}.No,,,
block,slot,,8..10,ns=2;i=500,20,,
dwell,platform,,gaps,ns=2;i=100,3,s,0
dwell,platform,C,,ns=2;s=Turn {},,s,0
"""
    values = "map,value,meaning\ngaps,P12,B1\ngaps,P10,A1\ngaps,P11,\ngaps,P9,\n"
    link = tag_link(tmp_path, table, values=values, ats='gives = []\ntakes = ["departure"]')
    assert addresses(link, "train") == {n: f"ns=2;s=Train{n}.No" for n in ("08", "09", "10")}
    assert addresses(link, "block") == {"08": "ns=2;i=500", "09": "ns=2;i=520", "10": "ns=2;i=540"}
    assert addresses(link, "dwell") == {"B1": "ns=2;i=109", "A1": "ns=2;i=103", "C": "ns=2;s=Turn C"}


def test_whole_numbers_that_were_saved_with_a_point(tmp_path):
    table = TABLES["modbus"].replace("levels,0,", "levels,0.0,")
    values = re.sub(r",(\d+),", r",\1.0,", VALUES)
    link = tag_link(tmp_path, table, protocol="modbus", values=values)
    assert addresses(link, "dwell")["C1"] == "holding:103"
    assert link.first(Signal.LEVEL).values.meaning_of(20) == "1"


TAGS = "ats_tags.csv"
MAPS = "ats_values.csv"
TOML = "site.toml"
SLIPS = {
    "opcua": [
        (TAGS, "block,slot", "blok,slot", "ats_tags.csv:5: signal: must be 'train'"),
        (TAGS, "block,slot", "block,platform", "ats_tags.csv:5: by: a block tag is kept by slot or train"),
        (TAGS, "block,slot,1..3", "block,slot,1..4", "ats_tags.csv:5: each: slot 4 has no train tag"),
        (TAGS, "block,slot,1..3", "block,slot,1..2", "ats_tags.csv:4: each: slot 3 has no block or position"),
        (TAGS, "block,slot,1..3", "block,slot,3..1", "ats_tags.csv:5: each: a range must rise"),
        (TAGS, "block,slot,1..3", "block,slot,", "ats_tags.csv:5: each: give either name"),
        (TAGS, "T{}.Block", "T1.Block", "ats_tags.csv:5: address: each slot needs its own"),
        (TAGS, "nsu=urn:vendor;s=T{}.Block", "T{}", "ats_tags.csv:5: address: 'T1' is not an OPC UA node"),
        (TAGS, "T{}.Level", "T{}.Block", "ats_tags.csv:6: address: the level of slot 1, at nsu"),
        (TAGS, "Block,,", "Block,m,", "ats_tags.csv:5: unit: does not apply to a block tag"),
        (TAGS, "Dwell,s,", "Dwell,,", "ats_tags.csv:7: unit: choose from s, ms"),
        (TAGS, "Dwell,s,,0", "Dwell,s,,", "ats_tags.csv:7: neutral: a set-point needs the value"),
        (TAGS, "Dwell,s,,0", "Dwell,s,,off", "ats_tags.csv:7: neutral: 'off' is not a number"),
        (TAGS, "levels,0", "level,0", "ats_tags.csv:6: map: unknown map 'level'; did you mean 'levels'?"),
        (TAGS, "levels,0", ",0", "ats_tags.csv:6: neutral: 0 is also the value for a level; give a map"),
        (TAGS, "false", "7", "ats_tags.csv:8: map: a hold whose neutral is not 0 or 1 needs a map"),
        (TAGS, "hold,platform", "dwell,platform", "ats_tags.csv:8: unit: choose from"),
        (
            TAGS,
            "watchdog,,,nsu=urn:vendor;s=Watchdog,",
            "clock,,,s=C,s",
            "3: signal: the clock is also on line 2",
        ),
        (TAGS, "Block,,", "Block,,levels", "ats_values.csv:8: meaning: unknown block '0'"),
        (TAGS, "block,slot,1..3,nsu=urn:vendor;s=T{}.Block,", "position,slot,1..3,s=P{},m", "several tracks"),
        (TAGS, "block,slot", "berthed,slot", "ats_tags.csv: no tag says where a train is"),
        (MAPS, "2,B1", "2,B11", "ats_values.csv:3: meaning: unknown stop 'B11'; did you mean 'B1'?"),
        (MAPS, "platforms,2", "platforms,01", "ats_values.csv:3: value: repeats line 2"),
        (MAPS, "platforms,1", "Platforms,1", "2: map: no tag uses the map 'Platforms'; did you mean"),
        (MAPS, "10,2", "10,3", "ats_values.csv:10: meaning: unknown level '3'"),
        (MAPS, "levels,10,2\n", "", "ats_tags.csv:6: map: 'levels' has no value that means 2"),
        (
            TOML,
            "gives = []",
            'gives = ["speed"]',
            "ats.gives: has 'speed', but ats_tags.csv lists no speed tag",
        ),
        (
            TOML,
            "gives = []",
            "",
            "ats.gives: by default it has 'timetable', but ats_tags.csv lists no trip tag",
        ),
        (TOML, "gives = []", 'gives = []\ntakes = ["level"]', "7: signal: a dwell tag is of no use unless"),
        (TAGS, "level,slot,1..3,nsu=urn:vendor;s=T{}.Level,,levels,0\n", "", "ats.takes: by default it has"),
        (TOML, "gives = []", "gives = []\nunit_id = 2", "ats.unit_id: is only for the adapter modbus-tags"),
        (
            TOML,
            "gives = []",
            "gives = []\n[ats.settings]\na = 1",
            "ats.settings: is only for an adapter of your",
        ),
    ],
    "modbus": [
        (TAGS, "holding:101", "input:101", "ats_tags.csv:7: address: the input table cannot be written"),
        (TAGS, "holding:101,s,,0,1,", "holding:101,s,,0,1,int32", "7: address: the dwell of platform B1, at"),
        (TAGS, "holding:101", "holding:28", "holding:30, overlaps the train of slot 3 (line 4)"),
        (TAGS, "holding:101", "coil:8", "ats_tags.csv:7: type: a dwell does not fit in one bit"),
        (TAGS, "holding:101,s,,0", "holding:101,s,,-1", "ats_tags.csv:7: neutral: -1 does not fit a uint16"),
        (TAGS, "holding:10,", "holding:65530,", "ats_tags.csv:4: address: '65540' in 'holding:65540' is not"),
        (TAGS, "uint32", "", "ats_tags.csv:2: type: a uint16 cannot count the seconds of a day"),
        (TAGS, "holding:0,s,", "holding:0,unix_ms,", "2: type: a uint32 cannot count Unix time in unix_ms"),
        (
            TAGS,
            "holding:0,",
            "holding:9,",
            "4: address: the train of slot 1, at holding:10, overlaps the clock",
        ),
        (TAGS, "uint32", "word", "ats_tags.csv:2: type: must be"),
        (
            TAGS,
            "holding:10,,,,10,",
            "holding:10,,,,10,text",
            "ats_tags.csv:4: length: a text needs its length",
        ),
        (
            MAPS,
            "platforms,2",
            "platforms,Centre",
            "stride: needs numbered members, and 'Centre' does not end",
        ),
        (MAPS, "levels,30", "levels,FAST", "ats_tags.csv:6: map: FAST does not fit a uint16"),
        (TOML, '"none"', '"encrypted"', "ats.security: Modbus TCP has no encryption"),
    ],
}


@pytest.mark.parametrize(
    ("protocol", "file", "old", "new", "message"),
    [(protocol, *slip) for protocol, slips in SLIPS.items() for slip in slips],
)
def test_a_slip_is_reported_with_its_row_and_cause(tmp_path, protocol, file, old, new, message):
    edit(write_site(tmp_path, TABLES[protocol], protocol=protocol) / file, old, new)
    with pytest.raises(BadInput) as refusal:
        load_site(tmp_path)
    assert message in str(refusal.value)


@pytest.mark.parametrize(("bounds", "span"), [(",1", "1 to 1"), ("5,5", "5 to 5"), ("200,", "200 to 100")])
def test_a_watchdog_that_would_never_change_is_refused(tmp_path, bounds, span):
    table = TABLES["opcua"].replace("\n", ",,\n").replace("neutral,,", "neutral,min,max")
    with pytest.raises(
        BadInput, match=f"ats_tags.csv:3: max: a watchdog that counts from {span} never changes"
    ):
        tag_link(tmp_path, table.replace("Watchdog,,,,,", f"Watchdog,,,,{bounds}"))


def test_check_reports_all_wrong_rows_at_once_and_each_of_them_once(tmp_path):
    table = TABLES["opcua"].replace("Dwell,s,", "Dwell,min,").replace("levels,0", "levels,")
    status, _, err = metropace("check", write_site(tmp_path, table))
    assert status == 2
    assert [line.partition("ats_tags.csv")[2][:4] for line in err.splitlines()] == [":6: ", ":7: "]


def test_block_tags_need_blocks_and_the_adapter_needs_its_table(tmp_path):
    with pytest.raises(BadInput, match=r"ats_tags\.csv:5: signal: the site has no blocks"):
        tag_link(tmp_path / "one", TABLES["opcua"], blocks="")
    with pytest.raises(BadInput, match=r"ats_tags\.csv"):
        tag_link(tmp_path / "two", "")


def test_trains_that_are_seen_only_at_platforms_need_one_block_between_them(tmp_path):
    with pytest.raises(BadInput, match=r"ats_tags\.csv:2: by: trains are seen only .* A1 → B1 has 5, not 3"):
        tag_link(tmp_path, "signal,by,each,address\ntrain,platform,*,s={}\n")


def test_live_mode_needs_a_watchdog_or_the_sites_acceptance(tmp_path):
    table = TABLES["opcua"].replace("watchdog,,,nsu=urn:vendor;s=Watchdog,,,\n", "")
    live = '[daemon]\nmode = "live"'
    with pytest.raises(BadInput, match=r"site\.toml:\d+: daemon\.mode: ats_tags\.csv lists no watchdog"):
        tag_link(tmp_path, table, more=live)
    site = load_site(write_site(tmp_path, table, more=live, ats="gives = []\naccept_no_watchdog = true"))
    assert any("last set-points stay in the ATS" in warning for warning in site.warnings)


def test_warnings_of_what_the_table_leaves_out(tmp_path):
    table = TABLES["opcua"].replace("clock,,,nsu=urn:vendor;s=Clock,s,,\n", "")
    site = load_site(write_site(tmp_path, table, values=VALUES.replace("platforms,5,B2\n", "")))
    assert [each.partition("ats_tags.csv: ")[2] for each in site.warnings if "ats_tags" in each] == [
        "no set-point takes the departure at B2",
        "there is no clock or heartbeat, so a server that freezes will not be noticed",
    ]
