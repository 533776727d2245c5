"""Settings: flags win over VRB_* variables, which win over the TOML file."""

import os
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from gains.battery.model import MAX_SETPOINT, MIN_SETPOINT
from gains.battery.parameters import PRESETS
from gains.design.choices import Design, SampleTime
from gains.errors import UserError
from gains.files import Record, check_format, explain, merged, read_toml
from node.config.sharing import check_sharing
from node.control.types import Mode, Orders
from node.modbus.registers import RegisterMap
from node.points.plc import CONVERTER_DELAY_S
from node.runtime.addresses import (
    DEFAULT_ENDPOINT,
    DEFAULT_PLC,
    Address,
    parse_address,
    parse_plc,
    parse_sunspec,
    parse_web,
)
from node.runtime.logs import LogFormat
from node.runtime.pacing import Speed, parse_speed

EXAMPLE = Path(__file__).with_name("settings.example.toml")
_PATH_KEYS = ("battery", "gains", "state_dir", "web_certificate", "web_key")


def _text_that(parses: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        parses(text)
        return text

    return AfterValidator(check)


def _check_unit_name(text: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,31}", text):
        raise ValueError("it should be a letter A to Z, then up to 31 of those, digits, _ or -")


def _default_state_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser() / "vrb-node"


class Nameplate(Record):
    manufacturer: str = ""
    model: str = ""
    serial_number: str = ""


class UnitSettings(BaseModel):
    """What belongs to one battery. `settings.example.toml` explains each."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    unit: Annotated[str, _text_that(_check_unit_name)] = "VRB1"
    plc: Annotated[str, _text_that(parse_plc)] = DEFAULT_PLC
    plc_timeout_s: float | None = Field(None, ge=0.01, le=30)
    battery: str = "pilot"
    design: Design | None = None
    gains: Path | None = None
    sample_time_s: SampleTime = 1.0
    mode: Annotated[
        Literal["off", "manual", "auto", "economy"], BeforeValidator(lambda name: str(name).lower())
    ] = "auto"
    conversion_setpoint: float = Field(Orders().setpoint, ge=MIN_SETPOINT, le=MAX_SETPOINT)
    standby_after_s: float | None = Field(None, ge=1, le=1e7)
    converter_delay_s: float = Field(CONVERTER_DELAY_S, ge=0, le=600)
    shadow: bool = False
    modbus: RegisterMap = RegisterMap()
    nameplate: Nameplate = Nameplate()

    def first_orders(self) -> Orders:
        return Orders(Mode[self.mode.upper()], self.conversion_setpoint)

    def timeout_s(self, speed: Speed) -> float:
        """By default short enough for a silent PLC to show within the sample."""
        return self.plc_timeout_s or (min(0.8 * self.sample_time_s, 1.0) if speed == 1 else 1.0)


class Settings(BaseSettings, UnitSettings):
    """The node's own settings, and those of its one battery or the defaults for its `units`."""

    model_config = SettingsConfigDict(
        env_prefix="VRB_", env_nested_delimiter="__", env_ignore_empty=True, extra="forbid"
    )

    format: Literal[1] = 1
    endpoint: Annotated[str, _text_that(partial(parse_address, scheme="opc.tcp"))] = (
        DEFAULT_ENDPOINT
    )
    host_names: tuple[Annotated[str, _text_that(lambda name: name.encode("idna"))], ...] = ()
    web: Annotated[str, _text_that(lambda text: text == "off" or parse_web(text))] | None = None
    web_certificate: Path | None = None
    web_key: Path | None = None
    sunspec: Annotated[
        str, BeforeValidator(str), _text_that(lambda text: text == "off" or parse_sunspec(text))
    ] = "off"
    log_format: LogFormat = "text"
    insecure: bool = False
    state_dir: Path = Field(default_factory=_default_state_dir)
    speed: Annotated[Speed, BeforeValidator(parse_speed)] = 1.0
    history_days: float = Field(30, ge=0, le=3650)
    history_interval_s: float = Field(1.0, gt=0, le=3600)
    audit_max_mb: float | None = Field(None, ge=1, le=1e9)
    units: tuple[UnitSettings, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _units_inherit(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(units := data.get("units"), list):
            shared = {key: data[key] for key in UnitSettings.model_fields if key in data}
            return data | {
                "units": [merged(shared, u) if isinstance(u, dict) else u for u in units]
            }
        return data

    @model_validator(mode="after")
    def _units_are_distinct(self) -> Self:
        names: set[str] = set()
        for unit in self.units:
            if unit.unit.lower() in names:
                raise ValueError(f"two units are called {unit.unit}; give each its own `unit`")
            names.add(unit.unit.lower())
        check_sharing([(unit.unit, unit.plc, unit.modbus) for unit in self.all_units])
        return self

    def record_every(self, unit: UnitSettings) -> int:
        """The samples for each row of history."""
        return max(1, round(self.history_interval_s / unit.sample_time_s))

    @property
    def web_address(self) -> Address | None:
        """Where the page was asked to listen, if anywhere."""
        return parse_web(self.web)[1] if self.web and self.web != "off" else None

    @property
    def sunspec_address(self) -> Address | None:
        return None if self.sunspec == "off" else parse_sunspec(self.sunspec)

    @property
    def certificate_hosts(self) -> tuple[str, ...]:
        addresses = filter(None, (self.address, self.web_address))
        return *(address.host for address in addresses), *self.host_names

    @property
    def all_units(self) -> tuple[UnitSettings, ...]:
        return self.units or (self,)

    @property
    def address(self) -> Address:
        return parse_address(self.endpoint, "opc.tcp")


def load_settings(config: Path | None, flags: Mapping[str, object]) -> Settings:
    """`flags` holds None for each flag that was not given."""
    from_flags = {key: value for key, value in flags.items() if value is not None}
    from_file = _read_file(config) if config else {}
    try:
        from_environment = EnvSettingsSource(Settings)()
        return Settings.model_validate(merged(from_file, from_environment) | from_flags)
    except SettingsError as error:
        raise UserError(
            f'in the VRB_* variables, {error}; write a list as JSON: ["a", "b"]'
        ) from None
    except ValidationError as error:
        detail = error.errors()[0]
        key = str(detail["loc"][0]) if detail["loc"] else "units"
        if key in from_flags:
            source = f"--{key.replace('_', '-')}"
        else:
            source = f"VRB_{key.upper()}" if key in from_environment else str(config or "settings")
        raise UserError(f"{source}: {explain(Settings, detail)}") from None


def _read_file(path: Path) -> dict[str, Any]:
    """Paths in the file are relative to the file."""
    data = read_toml(path)
    check_format(data, 1, path)
    units = data.get("units")
    for table in (data, *(units if isinstance(units, list) else ())):
        for key in _PATH_KEYS if isinstance(table, dict) else ():
            if isinstance(value := table.get(key), str) and not (
                key == "battery" and value in PRESETS
            ):
                table[key] = str(path.parent / os.path.expanduser(value))  # noqa: PTH111, never raises
    return data
