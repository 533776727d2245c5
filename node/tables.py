"""From the settings to each unit's gain table."""

from gains.closed_loop import is_certified
from gains.errors import UserError
from gains.table import GainTable, select_table
from node.modbus.codec import Codec
from node.settings import Settings


def checked_tables(settings: Settings) -> list[GainTable]:
    """Provided that the node can run them. Units that choose alike share one."""
    by_choice: dict[object, GainTable] = {}
    tables = []
    for unit in settings.all_units:
        choice = unit.battery, unit.design, unit.sample_time_s, unit.gains
        if choice not in by_choice:
            by_choice[choice] = table = select_table(*choice)
            if table.design != "paper" and not is_certified(table):
                raise UserError(
                    f"{unit.gains} has no certificate that holds for its gains; "
                    f"run `vrb-gains verify {unit.gains}`, or make the table again"
                )
        tables.append(by_choice[choice])
        if unit.mode == "economy" and not tables[-1].battery.losses:
            raise UserError(
                f"Economy needs a [losses] table in {unit.battery}; see vrb-gains example"
            )
        Codec(unit.modbus, tables[-1].battery)  # refuses a map that cannot carry the commands
    return tables
