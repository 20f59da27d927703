"""Read a scenario's files and fill in its defaults."""

from datetime import datetime

from rephase._files.times import utc_time
from rephase._scenario.fleet import build_fleet
from rephase._scenario.reading import Reading
from rephase._scenario.scenario import Scenario, Source
from rephase._scenario.targets import add_targets
from rephase._scenario.timeline import lay_out_steps
from rephase_api.scenario.v1 import scenario_pb2
from rephase_api.transfer.v1 import transfer_pb2


def resolve(
    scenario: Scenario, *, stage_count: int | None = None, elements_near: datetime | None = None
) -> scenario_pb2.ResolvedScenario:
    """All that is needed to plan. Apart from its warnings, it holds no path and no local time.

    `stage_count` replaces the scenario's. Of several element sets for one satellite, the one
    nearest `elements_near` is used, or else the one nearest the scenario's start.
    """
    return resolve_source(scenario._source, stage_count, elements_near)


def resolve_source(
    source: Source, stage_count: int | None = None, elements_near: datetime | None = None
) -> scenario_pb2.ResolvedScenario:
    keys = source.keys
    timeline = lay_out_steps(source, stage_count)
    reading = Reading(source.folder, timeline, utc_time(elements_near or keys.start))
    is_flown = keys.transfer.transit == "flown"
    resolved = scenario_pb2.ResolvedScenario(
        name=keys.name,
        horizon=timeline.message(),
        transfer=_transfer_settings(source),
        transit=scenario_pb2.TRANSIT_FLOWN if is_flown else scenario_pb2.TRANSIT_INSTANT,
        satellites=build_fleet(source, reading),
    )
    add_targets(resolved, source, reading)
    resolved.warnings.extend(dict.fromkeys([*source.warnings, *reading.warnings]))
    return resolved


def _transfer_settings(source: Source) -> transfer_pb2.TransferSettings:
    transfer, field = source.keys.transfer, source.top / "transfer"
    is_published = transfer.cost_model == "published"
    if is_published and transfer.transit == "flown":
        raise (field / "transit").error(
            "is flown, but published costs have no burns to fly; use cost_model: physical."
        )
    return transfer_pb2.TransferSettings(
        cost_model=(
            transfer_pb2.COST_MODEL_PUBLISHED if is_published else transfer_pb2.COST_MODEL_PHYSICAL
        ),
        max_revolutions=transfer.max_revolutions,
        min_perigee_km=transfer.min_perigee_km,
        lead_time_s=transfer.lead_time_s,
    )
