"""Settings: flags win over VRB_* variables, which win over the TOML file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from gains.battery import PRESETS
from gains.embeddings import Design
from gains.errors import UserError
from gains.files import check_format, explain, read_toml
from gains.model import MAX_SETPOINT, MIN_SETPOINT
from gains.table import GainTable, SampleTime, select_table
from node.addresses import DEFAULT_ENDPOINT, DEFAULT_PLC, parse_address
from node.control.types import Mode, Orders
from node.pacing import Speed, parse_speed

EXAMPLE = Path(__file__).with_name("settings.example.toml")
_PATH_KEYS = ("battery", "gains", "state_dir")


def _url(scheme: str) -> AfterValidator:
    def check(text: str) -> str:
        parse_address(text, scheme)
        return text

    return AfterValidator(check)


def _default_state_dir() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser() / "vrb-node"


class Settings(BaseSettings):
    """`settings.example.toml` explains each."""

    model_config = SettingsConfigDict(
        env_prefix="VRB_", env_ignore_empty=True, extra="forbid", frozen=True, allow_inf_nan=False
    )

    format: Literal[1] = 1
    unit: str = Field("VRB1", pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}$")
    plc: Annotated[str, _url("tcp")] = DEFAULT_PLC
    plc_timeout_s: float = Field(1.0, ge=0.01, le=30)
    endpoint: Annotated[str, _url("opc.tcp")] = DEFAULT_ENDPOINT
    insecure: bool = False
    state_dir: Path = Field(default_factory=_default_state_dir)
    battery: str = "pilot"
    design: Design | None = None
    gains: Path | None = None
    sample_time_s: SampleTime = 1.0
    speed: Annotated[Speed, BeforeValidator(parse_speed)] = 1.0
    mode: Annotated[
        Literal["off", "manual", "auto"], BeforeValidator(lambda name: str(name).lower())
    ] = "auto"
    conversion_setpoint: float = Field(Orders().setpoint, ge=MIN_SETPOINT, le=MAX_SETPOINT)

    def first_orders(self) -> Orders:
        return Orders(Mode[self.mode.upper()], self.conversion_setpoint)

    def table(self) -> GainTable:
        return select_table(self.battery, self.design, self.sample_time_s, self.gains)


def load_settings(config: Path | None, flags: Mapping[str, object]) -> Settings:
    """`flags` holds None for each flag that was not given."""
    from_flags = {key: value for key, value in flags.items() if value is not None}
    from_environment = EnvSettingsSource(Settings)()
    from_file = _read_file(config) if config else {}
    try:
        return Settings.model_validate(from_file | from_environment | from_flags)
    except ValidationError as error:
        detail = error.errors()[0]
        key = str(detail["loc"][0])
        if key in from_flags:
            source = f"--{key.replace('_', '-')}"
        else:
            source = f"VRB_{key.upper()}" if key in from_environment else str(config)
        raise UserError(f"{source}: {explain(Settings, detail)}") from None


def _read_file(path: Path) -> dict[str, Any]:
    """Paths in the file are relative to the file."""
    data = read_toml(path)
    check_format(data, 1, path)
    for key in _PATH_KEYS:
        if isinstance(value := data.get(key), str) and not (key == "battery" and value in PRESETS):
            data[key] = str(path.parent / os.path.expanduser(value))  # noqa: PTH111, never raises
    return data
