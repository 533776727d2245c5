"""From the settings to each unit's gain table."""

from functools import cache

from gains.certificate.closed_loop import is_certified
from gains.design.table import GainTable, select_table
from gains.errors import UserError
from node.config.settings import Settings
from node.modbus.codec import Codec


def unit_tables(settings: Settings) -> list[GainTable]:
    """Units that choose alike share one."""
    select = cache(select_table)
    return [select(u.battery, u.design, u.sample_time_s, u.gains) for u in settings.all_units]


def checked_tables(settings: Settings) -> list[GainTable]:
    """Provided that the node can run them."""
    tables, certified = unit_tables(settings), cache(is_certified)
    for unit, table in zip(settings.all_units, tables, strict=True):
        if table.design != "paper" and not certified(table):
            raise UserError(
                f"{unit.gains} has no certificate that holds for its gains; "
                f"run `vrb-gains verify {unit.gains}`, or make the table again"
            )
        if unit.mode == "economy" and not table.battery.losses:
            raise UserError(
                f"Economy needs a [losses] table in {unit.battery}; see vrb-gains example"
            )
        if table.design == "paper" and not unit.modbus.is_fitted("outlet_ocv"):
            raise UserError("the paper design needs both OCV cells; use --design robust")
        Codec(unit.modbus, table.battery)  # refuses a map that cannot carry the commands
    return tables
