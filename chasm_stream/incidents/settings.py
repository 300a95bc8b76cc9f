"""The deployment's budget of pages."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from chasm_stream.durations import written_seconds

_PERIODS = {"hour": "1h", "day": "1d", "week": "1w", "month": "30d", "year": "365d"}


def pages_a_second(text: str) -> float:
    pages, _, period = text.partition("/")
    seconds = written_seconds(_PERIODS.get(period.strip().lower(), period))
    try:
        if seconds and 1e-15 < float(pages) / seconds < 1e15:
            return float(pages) / seconds
    except ValueError:
        pass
    raise ValueError("write a number and a period, such as 5/week, 1/day, 2/month or 1/12h")


def _checked(text: str) -> str:
    pages_a_second(text)
    return text


class IncidentSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    pages: Annotated[str, AfterValidator(_checked)] | None = Field(
        None,
        description="The budget of all keys together, such as 5/week. Only the rarest incidents then page. "
        "Without it, every incident does.",
    )

    @property
    def rate(self) -> float:
        """Pages a second; 0 without a budget."""
        return pages_a_second(self.pages) if self.pages else 0.0
