"""What a gain table is chosen by, besides its battery. Importing this loads no NumPy."""

from typing import Annotated, Literal

from pydantic import Field

Design = Literal["robust", "paper"]
DEFAULT_DESIGN: Design = "robust"

MIN_SAMPLE_TIME_S, MAX_SAMPLE_TIME_S = 0.01, 60.0
SampleTime = Annotated[float, Field(ge=MIN_SAMPLE_TIME_S, le=MAX_SAMPLE_TIME_S)]
