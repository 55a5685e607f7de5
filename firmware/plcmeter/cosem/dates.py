"""Dates and times with wildcards, and daylight saving. A day is a count of days since 2000."""

from micropython import const

from .clock import (
    AN_HOUR,
    SAVINGS_BEGIN,
    SAVINGS_DEVIATION,
    SAVINGS_ENABLED,
    SAVINGS_END,
    TO_2000,
    Clock,
    date,
)

DAY = const(86400)
MOST_SAVED = const(7200)  # by daylight saving
_ANY = const(0xFF)
_SECOND_LAST = const(0xFD)


def days(year: int, month: int, day: int) -> int:
    """Days since 1 January 2000. Month 13 is next January."""
    year += (month - 3) // 12 - 1600
    leaps = year // 4 - year // 100 + year // 400
    return year * 365 + leaps + ((month + 9) % 12 * 153 + 2) // 5 + day - 1 - TO_2000


def _shift(clock: Clock) -> int:
    encoded = clock.values.get(SAVINGS_DEVIATION)
    minutes: int = encoded[1] if encoded else AN_HOUR
    return 60 * (minutes - 2 * (minutes & 0x80))


def saved(clock: Clock) -> int:
    """The seconds that daylight saving adds in summer."""
    enabled = clock.values.get(SAVINGS_ENABLED)
    return _shift(clock) if enabled and enabled[1] else 0


def utc(clock: Clock, local: int, summer: bool = True) -> int:
    """The reverse of Clock.local. `summer` picks the first pass of an hour that comes twice."""
    time = local + clock.zone()
    return time - clock.saving(time - summer * saved(clock))


def valid_date(raw: bytes) -> bool:
    _, _, month, day, weekday = raw[:5]
    return (
        (1 <= month <= 12 or month == _ANY)
        and (1 <= day <= 31 or day >= _SECOND_LAST)
        and (1 <= weekday <= 7 or weekday == _ANY)
    )


def valid_time(raw: bytes) -> bool:
    return raw[0] % _ANY < 24 and raw[1] % _ANY < 60 and raw[2] % _ANY < 60


def seconds(raw: bytes) -> int:
    """A time as seconds since midnight, with wildcards as 0."""
    return raw[0] % _ANY * 3600 + raw[1] % _ANY * 60 + raw[2] % _ANY


def day_in(year: int, month: int, raw: bytes) -> int | None:
    """The day that a date's day of the month and weekday pick in one month, if it has it.

    With a weekday, "last" means the last such weekday, and a number the first from then on.
    A date that names its year needs no weekday, so that one is ignored.
    """
    day, weekday = raw[3], raw[4] if raw[0] == _ANY or raw[3] >= _SECOND_LAST else _ANY
    end = days(year, month + 1, 1)
    if _SECOND_LAST <= day < _ANY:
        if weekday == _ANY:
            return end - (_ANY - day)
        found = end - 7 * (_ANY - day)
    else:
        found = days(year, month, day % _ANY or 1)
        if found >= end:
            return None
    return found if weekday == _ANY else found + (weekday - found - 6) % 7


def next_day(raw: bytes, first: int, months: int = 100) -> int | None:
    """The first day from `first` on that matches a date, looking so many months ahead."""
    wanted = raw[0] << 8 | raw[1]
    # A weekday that follows a day of the month may fall in the next month.
    year, month, _, _ = date(first - 6)
    if year < wanted < 0xFFFF:
        year, month = wanted, 1
    for _ in range(months):
        if year > wanted:
            break
        if raw[2] in (month, _ANY):
            if raw[3] == _ANY:
                found = max(first, days(year, month, 1))
                if raw[4] != _ANY:
                    found += (raw[4] - found - 6) % 7
                if found < days(year, month + 1, 1):
                    return found
            else:
                day = day_in(year, month, raw)
                if day is not None and day >= first:
                    return day
        year, month = year + month // 12, month % 12 + 1
    return None


def next_second(raw: bytes, first: int) -> int | None:
    """The first second of a day from `first` on that matches a time."""
    while first < DAY:
        for unit, count, wanted in (3600, 24, raw[0]), (60, 60, raw[1]), (1, 60, raw[2]):
            ahead = 0 if wanted == _ANY else (wanted - first // unit) % count
            if ahead:
                first = (first // unit + ahead) * unit
                break
        else:
            return first
    return None


def next_match(raw_date: bytes, raw_time: bytes, after: int) -> int | None:
    """The first local time later than `after` that matches a date and a time."""
    today, second = divmod(after + 1, DAY)
    found = next_second(raw_time, second)
    day = next_day(raw_date, today + (found is None))
    if day is None:
        return None
    return day * DAY + (found if day == today and found is not None else seconds(raw_time))


def daylight_saving(clock: Clock, standard: int) -> int:
    """The seconds added at a local standard time. The end is given in daylight saving time."""
    year = date(standard // DAY)[0]
    rules = year, clock.read(None, SAVINGS_BEGIN), clock.read(None, SAVINGS_END), _shift(clock)
    known = clock.summer
    if not known or known[0] != rules:
        edges = []
        for attribute in SAVINGS_BEGIN, SAVINGS_END:
            raw = clock.read(None, attribute)[-12:]
            applies = 1 <= raw[2] <= 12 and raw[0] << 8 | raw[1] in (year, 0xFFFF)
            day = day_in(year, raw[2], raw) if applies else None
            edges.append(None if day is None else day * DAY + seconds(raw[5:]))
        known = clock.summer = rules, edges[0], edges[1], _shift(clock)
    _, begin, end, shift = known
    if begin is None and end is None:
        return 0
    begun, ended = begin is None or standard >= begin, end is not None and standard >= end - shift
    # South of the equator it ends early in the year and begins late.
    southern = begin is not None and end is not None and end < begin
    return shift if (begun or not ended if southern else begun and not ended) else 0


def next_change(clock: Clock, after: int) -> int:
    """The first time later than `after` at which daylight saving may begin or end."""
    standard = after - clock.zone()
    daylight_saving(clock, standard)
    _, begin, end, shift = clock.summer  # type: ignore[misc]
    edges = begin, end and end - shift, days(date(standard // DAY)[0] + 1, 1, 1) * DAY
    return min([edge for edge in edges if edge and edge > standard]) + clock.zone()


def period_end(clock: Clock, after: int, period: int) -> int:
    """The first end of a period later than `after`. Periods count from local midnight.

    Unless they divide what daylight saving adds, an end that it skips comes as it begins, and
    one that it repeats comes once.
    """
    while True:
        local = clock.local(after)
        end = local + period - local % period
        if not saved(clock) % period:
            return after + end - local
        after = min(after + end - local, next_change(clock, after))
        local = clock.local(after)
        if local > end or not local % period and utc(clock, local) == after:
            return after


def period_ends(clock: Clock, after: int, until: int, period: int) -> "list[tuple[int, int]]":
    """All of them up to `until`, as runs a period apart: (the first, how many)."""
    runs: list[tuple[int, int]] = []
    while True:
        first, last = period_end(clock, after, period), until
        if first > until:
            return runs
        if saved(clock) % period:
            last = min(until, next_change(clock, first) - MOST_SAVED - 1)
            if last < first or clock.local(first) % period:
                last = first
        runs.append((first, (last - first) // period + 1))
        after = last
