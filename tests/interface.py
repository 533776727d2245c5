"""What users build on, as plain data. `python -m tests.interface FILE` records it for a release."""

import argparse
import asyncio
import json
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import aiohttp
from asyncua import ua
from prometheus_client.parser import text_string_to_metric_families

import gains.cli
import node.commands.cli
import plant_sim.commands.cli
from gains.battery.parameters import load_battery
from gains.errors import Parser
from node.config.settings import load_settings
from plant_sim.scenarios.demand import Constant
from plant_sim.scenarios.scenario import Scenario
from tests.rig import rig_in, run

PROGRAMS = {
    "vrb-gains": gains.cli,
    "vrb-node": node.commands.cli,
    "vrb-sim": plant_sim.commands.cli,
}


def broken(released, current, path=""):
    """Each thing that is gone or has changed. Tables may gain keys, and lists items."""
    if isinstance(released, dict) and isinstance(current, dict):
        for key, value in released.items():
            if key in current:
                yield from broken(value, current[key], f"{path}/{key}")
            else:
                yield f"{path}/{key} is gone"
        return
    if isinstance(released, list) and isinstance(current, list):
        current = [item for item in current if item in released]
    if released != current:
        yield f"{path} was {released!r} and is {current!r}"


def commands():
    with mock.patch.object(Parser, "run", lambda parser, argv: parser), _clean_environment():
        return _as_json({name: _command(cli.main([])) for name, cli in PROGRAMS.items()})


def _command(parser):
    """`required` is one text, since a new required argument breaks old command lines."""
    arguments, below, required = {}, {}, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            below = {name: _command(command) for name, command in action.choices.items()}
        elif not isinstance(action, argparse._HelpAction):
            facts = {"nargs": action.nargs, "default": action.default}
            if action.choices:
                facts["choices"] = sorted(action.choices)
            names = action.option_strings or [f"#{sum(name[0] == '#' for name in arguments) + 1}"]
            arguments |= dict.fromkeys(names, facts)
            if action.required and action.nargs != "*":
                required.append(names[0])
    return {"required": " ".join(required), "arguments": arguments, "commands": below}


def settings():
    """Each key with its default, which includes the register map."""
    with _clean_environment():
        return load_settings(None, {}).model_dump(mode="json")


def _clean_environment():
    return mock.patch.dict(os.environ, {"XDG_STATE_HOME": "/state"}, clear=True)


def _as_json(data):
    return json.loads(json.dumps(data, default=str))


async def running_node(rig):
    plc = Scenario(load_battery(), lambda: Constant(2), soc=0.5).build()
    async with rig.plant_here(plc), aiohttp.ClientSession(rig.web) as http:
        process = await rig.node()
        async with rig.tags() as tags:
            await tags.reaches("State", 2)
            nodes = await _nodes(tags.client.get_node(f"ns={tags.namespace};s={tags.unit}"))
        found = {
            "namespace_index": tags.namespace,
            "nodes": nodes,
            "routes": await _routes(http),
            "metrics": await _metrics(http),
            "read_json": {
                name: sorted(entry)
                for name, entry in json.loads((await rig.shell("read", "--json")).stdout).items()
            },
        }
        await process.stop()

    async def columns(what):
        return (await rig.shell("export", what)).stdout.partition("\n")[0].split(",")

    return found | {
        "exports": {what: await columns(what) for what in ("tags", "history", "events")}
    }


async def _nodes(parent):
    """All below `parent` that are the node's own, by NodeId."""
    found = {}
    for reference in await parent.get_children_descriptions():
        if reference.NodeId.NamespaceIndex:
            child = type(parent)(parent.session, reference.NodeId)
            found[reference.NodeId.Identifier] = {
                "browse_name": reference.BrowseName.to_string(),
                "definition": ua.ObjectIdNames[reference.TypeDefinition.Identifier],
            } | (await _variable(child) if reference.NodeClass == ua.NodeClass.Variable else {})
            found |= await _nodes(child)
    return found


async def _variable(variable):
    ids = ua.AttributeIds
    wanted = [ids.DataType, ids.ValueRank, ids.AccessLevel, ids.Value]
    data_type, rank, access, value = (d.Value.Value for d in await variable.read_attributes(wanted))
    facts = {
        "type": ua.ObjectIdNames[data_type.Identifier] + "[]" * max(rank, 0),
        "writable": bool(access & ua.AccessLevel.CurrentWrite.mask),
        "access": sorted(level.name for level in ua.AccessLevel.parse_bitfield(access)),
    }
    match variable.nodeid.Identifier.rpartition(".")[2]:
        case "EnumStrings":
            facts["values"] = {str(number): name.Text for number, name in enumerate(value)}
        case "EngineeringUnits":
            facts["unit"] = {"symbol": value.DisplayName.Text, "id": value.UnitId}
        case "EURange":
            facts["range"] = f"{value.Low:.5g} to {value.High:.5g}"
        case "Severity":
            facts["severity"] = value
    return facts


async def _routes(http):
    """Those under /api belong to the page, and may change."""
    found = {}
    for route in ("/", "/healthz", "/readyz", "/metrics"):
        async with http.get(route) as response:
            found[route] = {"status": response.status, "type": response.content_type}
            if response.content_type == "application/json":
                found[route]["body"] = await response.json()
    return found


async def _metrics(http):
    """A series is named without its unit's label, and gives the names of all its labels."""
    async with http.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return {
        family.name: {
            "type": family.type,
            "series": {
                sample.labels.get("alarm", sample.name): " ".join(sorted(sample.labels))
                for sample in family.samples
                if family.type == "counter" or "alarm" in sample.labels
            },
        }
        for family in families
    }


def study_columns(folder):
    run("vrb-sim", "run", "--duration", 10, "--output", folder, check=True)
    return (folder / "run.csv").read_text().partition("\n")[0].split(",")


def record(path):
    with tempfile.TemporaryDirectory() as folder, rig_in(Path(folder)) as rig:
        interface = {
            "commands": commands(),
            "settings": settings(),
            "node": asyncio.run(running_node(rig)),
            "study_columns": study_columns(rig.folder),
        }
    path.write_text(json.dumps(interface, indent=1, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
