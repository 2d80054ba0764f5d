"""Dates that are written as text."""

import datetime
import itertools
import re
from collections.abc import Sequence

import numpy as np

DAY_FORMATS = (
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d.%m.%y",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%B %d, %Y",
)
TIME_FORMATS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
ISO_8601 = "ISO 8601"  # it has so many variants that it needs a parser of its own
FORMATS = (ISO_8601, *(day + time for day, time in itertools.product(DAY_FORMATS, TIME_FORMATS)))

# A quick test that spares most columns of text the trial of every format. It finds 3/4/24, 3 Apr 24 and Apr 3, 2024.
LOOKS_LIKE_A_DATE = re.compile(r"\d\d?[-/. ,]+\w+[-/. ,]+\d|\d, \d{4}")


def date_readings(labels: Sequence[str]) -> list[list[datetime.datetime]]:
    """Read the labels as dates, once for each order in time that some format gives them.

    There is no reading if they are not all dates of one format. There are two for 1/2/2024 and 2/1/2024, since the day
    or the month may come first. Formats that agree on the order count as one, because only the order is used.
    """
    if not labels or not LOOKS_LIKE_A_DATE.search(labels[0]):
        return []
    reading_by_order: dict[bytes, list[datetime.datetime]] = {}
    for date_format in FORMATS:
        try:
            dates = _parse_dates(labels, date_format)
            order = np.argsort(np.array(dates, object), stable=True)
        except (ValueError, TypeError):  # the format does not fit, or only some of the dates have a time zone
            continue
        reading_by_order.setdefault(order.tobytes(), dates)
    return list(reading_by_order.values())


def _parse_dates(labels: Sequence[str], date_format: str) -> list[datetime.datetime]:
    if date_format == ISO_8601:
        return [datetime.datetime.fromisoformat(label) for label in labels]
    return [datetime.datetime.strptime(label, date_format) for label in labels]
