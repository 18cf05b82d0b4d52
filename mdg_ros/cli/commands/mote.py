from __future__ import annotations

import time
from typing import Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError


def command(
    scenario_path: options.ScenarioPath,
    sensors: Annotated[
        list[str] | None,
        typer.Option("--sensor", metavar="ID", help="Which to be; repeatable. All if left out."),
    ] = None,
    overrides: options.SetOption = None,
) -> None:
    """Be a sensor that speaks the MQTT gateway protocol, until Ctrl-C."""
    from mdg_ros.graph.vehicles import with_mission_margins
    from mdg_ros.mission.mqtt import protocol
    from mdg_ros.mission.mqtt.client import MqttClient
    from mdg_ros.simulation.mote import Mote

    scenario = with_mission_margins(options.read_scenario(scenario_path, overrides))
    settings = scenario.settings.gateway
    if settings is None:
        raise InputError(f"{scenario_path} has no gateway: add `gateway: {{host: 127.0.0.1}}`")
    if unknown := set(sensors or []) - set(scenario.ids):
        raise InputError(f"--sensor {min(unknown)}: {scenario_path} has no sensor of that id")

    def publish(topic: str, payload: bytes) -> None:
        client.publish(topic, payload)

    boot_id = time.time_ns() // 1_000_000  # nothing is stored, so boots cannot be counted
    motes = {
        n: Mote(scenario, scenario.ids.index(n), boot_id, publish) for n in sensors or scenario.ids
    }
    client = MqttClient(settings, [topic for mote in motes.values() for topic in mote.topics])
    shown = client.problem
    try:
        while True:
            heard = client.receive(timeout_s=0.02)
            for mote in motes.values():
                mote.tick(time.monotonic())
            for topic, raw in heard:
                name, kind = protocol.split_topic(topic)
                try:
                    motes[name].hear(kind, raw, time.monotonic())
                except protocol.Refused as reason:
                    options.warn(f"{name} dropped a {kind} message: {reason}")
            if client.problem != shown:
                shown = client.problem
                typer.echo(f"{settings.host}:{settings.port}: {shown or 'connected'}")
    except KeyboardInterrupt:
        typer.echo("Stopped.")
    finally:
        client.close()
