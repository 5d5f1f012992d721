"""Dates and durations as numbers of days, whatever their units and however far they lie apart."""

import datetime as dt
from contextlib import suppress
from typing import Any

import numpy as np

from metricwb.base.arrays import Floats, Points


def on_time_scale(cell: Any) -> Any:
    """Turn a period into its start, and a time of day into the time since midnight. Other cells stay."""
    import pandas as pd

    if isinstance(cell, dt.time):
        return pd.Timedelta(cell.replace(tzinfo=None).isoformat())
    return cell.start_time if isinstance(cell, pd.Period) else cell


def in_days(cells: Points, kind: str) -> Floats:
    """Return the days of each "duration", or from 1970 in UTC to each "date". Other cells give NaN."""
    import pandas as pd

    days = np.full(len(cells), np.nan)
    with suppress(ValueError, TypeError, OverflowError):
        if kind == "date":
            days = _days(pd.to_datetime(cells, errors="coerce", utc=True).tz_localize(None).to_numpy())
        else:
            days = _days(pd.to_timedelta(cells, errors="coerce").to_numpy())
    # pandas gives all cells one unit, and nanoseconds span only the years 1677 to 2262.
    lost = np.flatnonzero(np.isnan(days))
    for at in lost[~pd.isna(cells[lost])]:
        with suppress(ValueError, TypeError, OverflowError):
            days[at] = _days_of_one(cells[at], kind)
    return days


def _days_of_one(cell: Any, kind: str) -> float:
    import pandas as pd

    if type(cell) is dt.timedelta and kind == "duration":
        return cell / dt.timedelta(days=1)
    time = pd.Timestamp(cell) if kind == "date" else pd.Timedelta(cell)
    return float(_days(np.array([time.to_numpy()]))[0])


def _days(times: Points) -> Floats:
    """Convert NumPy's times. Whole days are split off first, so that every unit rounds alike."""
    unit, _ = np.datetime_data(times.dtype)
    ticks_a_day = np.timedelta64(1, "D") // np.timedelta64(1, unit)  # type: ignore[call-overload]
    whole, rest = np.divmod(times.view(np.int64), ticks_a_day)
    # Before 1970, or below 0, both parts take the sign of the time, so that they do not cancel.
    is_negative = whole < 0
    whole, rest = whole + is_negative, np.where(is_negative, rest - ticks_a_day, rest)
    return np.where(np.isnat(times), np.nan, whole + rest / ticks_a_day)
