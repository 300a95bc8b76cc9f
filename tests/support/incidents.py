"""What must hold of any run's incidents, and input that gives some."""

import json
from collections import Counter

import numpy as np
from jsonschema import Draft202012Validator

from tests.support.components import ROOT

SCHEMA = Draft202012Validator(json.loads((ROOT / "chasm_stream/incidents/incident.schema.json").read_text()))
START, STEP = 1_700_000_000, 60


def flaws(records, alarms, interrupted=frozenset()):
    """Given every record in order, and every alarm. The `interrupted` pages may have ended without one."""
    found, last = [], {}
    for record in records:
        before = last.get(record["id"])
        if before and (before["closed"] or (before == record and len(record["alarms"]) < 100)):
            found.append(("written again", record["id"]))
        if before and (before["opened"] != record["opened"] or before["paged"] > record["paged"]):
            found.append(("opened again", record["id"]))
        last[record["id"]] = record
    pages = {alarm["id"]: alarm for alarm in alarms if alarm["severity"] == "critical"}
    over = {alarm["ends"] for alarm in alarms}
    for alarm in sorted(alarms, key=lambda alarm: -alarm["index"]):
        if alarm["id"] in over:
            over.add(alarm["escalates"])
    listed = Counter(page for record in last.values() for page in record["alarms"])
    found += [("not listed once", page) for page, count in listed.items() if count > 1 or page not in pages]
    returns = Counter(page["key"] for page in pages.values())
    # An incident lists only 100 pages, and counts the keys of the others.
    unnamed = 0
    for record in last.values():
        SCHEMA.validate(record)
        is_silent = "silent" in record["outcomes"]
        unnamed += record["key_count"] - len({pages[p]["key"] for p in record["alarms"] if p in pages})
        unended = (pages.keys() & record["alarms"]) - over
        least, most = (len({pages[p]["key"] for p in each}) for each in (unended - interrupted, unended))
        if len(record["alarms"]) < 100 and not is_silent and not least <= record["ongoing"] <= most:
            found.append(("wrong count of ongoing faults", record["id"]))
        if record["closed"] and record["ongoing"]:
            found.append(("closed early", record["id"]))
        # Only a fault that has come back holds an incident open.
        if not (record["closed"] or record["ongoing"] or any(returns[key] > 1 for key in record["keys"])):
            found.append(("left open", record["id"]))
    unlisted = [page for name, page in pages.items() if name not in listed]
    named = {
        pages[p]["key"] for r in last.values() if len(r["alarms"]) == 100 for p in r["alarms"] if p in pages
    }
    if not len({page["key"] for page in unlisted} - named) <= unnamed <= len(unlisted):
        found.append(("pages in no incident", len(unlisted), unnamed))
    return found


def plant(keys, steps, faults, seed=0):
    """Events in order of time. `faults` maps a key's number to the steps in which its level is far out."""
    values = np.random.default_rng(seed).normal(size=(steps, keys, 2)).round(3)
    for number, during in faults.items():
        values[during.start : during.stop, number, 0] += 30
    return [
        (f"pump-{number}", {"ts": START + STEP * step, "values": {"flow": flow, "heat": heat}})
        for step, row in enumerate(values.tolist())
        for number, (flow, heat) in enumerate(row)
    ]
