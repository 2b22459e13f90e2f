"""Dates, gaps, clock changes and resampling."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from precompute.errors import LogError
from tests.logs.exports import NAMES, VALUES, assert_clean, breaks, hours, read, table, text

SPELLINGS = [
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f+0530", "%Y/%m/%d %H:%M", "%Y%m%d%H%M", "%Y%m%d %H%M%S"),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%y %H.%M", "%d-%b-%y %I:%M %p EST", "%y-%m-%d %H:%M"),
    *("%a, %d %b %Y %H:%M:%S GMT", "%B %d, %Y %H:%M", "%d.%m.%Y %H:%M:%S,000 UTC+1", "%H:%M", "%I:%M:%S %p"),
]


@pytest.mark.parametrize("name", ["", "Zeitpunkt"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_date_spellings(tmp_path, spelling, name):
    assert_clean(read(tmp_path, text(table([f"{time:{spelling}}" for time in hours()], name), ";")))


def test_midnight_as_a_bare_date_or_as_24_00(tmp_path):
    bare = [f"{time:%d/%m/%Y %H:%M}".removesuffix(" 00:00") for time in hours()]
    late = [f"{time - timedelta(hours=1):%d/%m/%Y} {time.hour or 24}:00" for time in hours()]
    apart = [f"{time:%d.%m.%Y,%H:%M}" for time in hours()]
    for rows in (table(bare), table(late), table(apart, "Date,Time")):
        assert_clean(read(tmp_path, rows))


@pytest.mark.parametrize(
    ("name", "first", "step", "seconds"),
    [
        ("Time (min)", 0, 15, 900),
        ("time_h", 0, 0.25, 900),
        ("t_ms", 0, 20, 0.02),
        ("Sample time [s]", 5, 2, 2),
        ("ts", 1.7e9, 60, 60),
        ("timestamp", 1.7e12, 500, 0.5),
        ("Time", 45321.5, 1 / 96, 900),
        ("", 0, 10, 10),
        ("", 0, 1, None),
        ("step", 1, 1, None),
    ],
)
def test_numbers_as_time(tmp_path, name, first, step, seconds):
    assert_clean(read(tmp_path, table(first + step * np.arange(60), name)), seconds)


def test_a_number_with_no_unit_is_seconds_and_says_so(tmp_path):
    rows = table(range(60))
    assert "taken as seconds. If they are not, give --time-unit" in read(tmp_path, rows).notes[0]
    with pytest.raises(LogError, match=r"1 s apart \(as at rows 2 and 3\).* is 1 h.*--time-unit"):
        read(tmp_path, rows, sample_time=3600)
    assert_clean(read(tmp_path, rows, sample_time=3600, time_unit="h"))
    assert_clean(read(tmp_path, [rows[0], ["[min]", "°C", "W"], *rows[1:]]), 60)


def test_a_row_index_shows_gaps_but_gives_no_sample_time(tmp_path):
    log = read(tmp_path, table([0, 1, 2, 5, 6, 0, 1], ""))
    assert (breaks(log), log.sample_time) == ([2, 4], None)
    with pytest.raises(LogError, match="counted downward"):
        read(tmp_path, table(range(59, -1, -1), ""))


def test_day_or_month_first(tmp_path):
    def spelt(times):
        return table([f"{time:%d/%m/%Y %H:%M}" for time in times])

    assert_clean(read(tmp_path, spelt(hours(start=datetime(2024, 2, 1)))))  # midnight settles it
    days = spelt(hours(10, datetime(2024, 2, 1), timedelta(days=1)))
    with pytest.raises(LogError, match=r"row 2: Time is '01/02/2024 00:00'.*--date-order dmy or"):
        read(tmp_path, days)
    assert_clean(read(tmp_path, days, date_order="dmy"), 86400, VALUES[:10])
    with pytest.raises(LogError, match=r"row 2: .* not a date in the order mdy"):
        read(tmp_path, spelt(hours()), date_order="mdy")


def test_times_that_cannot_be_read_are_never_passed_over(tmp_path):
    with pytest.raises(LogError, match=r"row 2: Wann is '30\. Jän 2024 20:00', which is not a date"):
        read(tmp_path, table([f"{time:%d}. Jän {time:%Y %H:%M}" for time in hours()], "Wann"))
    with pytest.raises(LogError, match=r"row 4: .* only some rows give a UTC offset"):
        read(tmp_path, table([f"{time}{'Z' * (k == 2)}" for k, time in enumerate(hours())]))


def test_two_time_columns_need_a_choice(tmp_path):
    rows = table(
        [f"{a},{b}" for a, b in zip(hours(), hours(step=timedelta(hours=2)), strict=True)], "From,To"
    )
    with pytest.raises(LogError, match=r"1 \(From\) and 2 \(To\).*--time-column"):
        read(tmp_path, rows)
    assert_clean(read(tmp_path, rows, time_column="from"))
    assert_clean(read(tmp_path, rows, time_column="2"), 7200)
    assert_clean(read(tmp_path, rows, time_column="none"), None)


@pytest.mark.parametrize("seed", range(20))
def test_only_true_neighbours_are_paired(tmp_path, seed):
    """Each row carries its own number, through jitter, losses, repeats, empty cells and reordering."""
    rng = np.random.default_rng(seed)
    kept = np.flatnonzero(rng.random(200) > rng.uniform(0, 0.5))
    times = [datetime(2024, 5, 1) + timedelta(seconds=60 * int(k) + rng.uniform(-3, 3)) for k in kept]
    head, *body = table(times, values=np.column_stack([kept, kept]))
    emptied = rng.choice(len(body), 5, replace=False)
    for index in emptied:
        body[index][2] = ""
    body = body[:40] + body[30:]
    body = [body, body[::-1], body[70:] + body[:70]][seed % 3]
    log = read(tmp_path, [head, *body])
    whole = set(np.delete(kept, emptied))
    assert log.sample_time == 60
    assert log.values[:, 0].tolist() == kept.tolist()
    assert log.values[:-1, 0][log.follows].tolist() == sorted(k for k in whole if k + 1 in whole)


@pytest.mark.parametrize(
    ("minutes", "gaps"), [([0, 1, 3, 5], [1, 2]), ([0, 7, 8], [0]), ([0, 2, 4, 6, 7, 9], [0, 1, 2, 4])]
)
def test_gaps_do_not_set_the_sample_time(tmp_path, minutes, gaps):
    log = read(tmp_path, table(minutes, "minutes"))
    assert (log.sample_time, breaks(log)) == (60, gaps)


def test_a_stray_row_does_not_set_the_sample_time(tmp_path):
    log = read(tmp_path, table([0, 0.5, *range(1, 59)], "minutes"))
    assert (log.sample_time, breaks(log)) == (60, [0, 1])


def test_uneven_and_repeated_times_are_refused(tmp_path):
    with pytest.raises(LogError, match="not evenly spaced: row"):
        read(tmp_path, table(np.random.default_rng(0).exponential(60, 60).cumsum(), "seconds"))
    with pytest.raises(LogError, match="rows 2 and 3 have the same time"):
        read(tmp_path, table([time.date() for time in hours()]))


def test_rows_that_differ_at_one_time_are_both_dropped(tmp_path):
    times = hours()
    log = read(tmp_path, table(times[:10] + times[9:]))
    assert breaks(log) == [8, 9]
    assert np.isnan(log.values[9]).all()


def test_a_clock_that_was_set_back_is_not_sorted(tmp_path):
    for times in (hours(30) + hours(30), hours(30) + hours(30, datetime(2024, 1, 30, 20, 30))):
        log = read(tmp_path, table(times))
        np.testing.assert_array_equal(log.values, VALUES)
        assert breaks(log) == [29]


def wall_clock(zone, change, minutes):
    step = timedelta(minutes=minutes)
    instants = hours(60, datetime.fromisoformat(change).replace(tzinfo=UTC) - 30 * step, step)
    return [time.astimezone(ZoneInfo(zone)) for time in instants]


@pytest.mark.parametrize("minutes", [15, 60, 180])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        *(
            (zone, change)
            for zone in ("Europe/Paris", "Europe/Lisbon")
            for change in ("2024-03-31 01", "2023-10-29 01")
        ),
        ("America/Chicago", "2024-03-10 08"),
        ("America/Chicago", "2024-11-03 07"),
        ("Australia/Melbourne", "2024-04-06 16"),
    ],
)
def test_clock_changes(tmp_path, zone, change, minutes):
    times = wall_clock(zone, change, minutes)
    head, *body = table([time.replace(tzinfo=None) for time in times])
    for rows in (table(times), [head, *body], [head, *body[::-1]]):
        assert_clean(read(tmp_path, rows), 60 * minutes)


def test_a_skipped_hour_that_may_be_a_gap_is_dropped(tmp_path):
    times = [time.replace(tzinfo=None) for time in wall_clock("Europe/Paris", "2024-03-31 01", 60)]
    assert breaks(read(tmp_path, table([time - timedelta(days=7) for time in times]))) == [29]
    assert breaks(read(tmp_path, table(times[:5] + times[6:]))) == [4, 28]


def test_resampling_takes_states_and_averages_what_is_held(tmp_path):
    rows = table()
    del rows[1 + 14]
    log = read(tmp_path, rows, sample_time=3 * 3600, resample=True, held=NAMES[1:])
    whole = np.arange(20) != 4
    np.testing.assert_array_equal(log.values[:, 0], VALUES[::3, 0])
    np.testing.assert_allclose(log.values[whole, 1], VALUES[:, 1].reshape(20, 3).mean(axis=1)[whole])
    assert (log.sample_time, breaks(log)) == (3 * 3600, [4])
    del rows[1 + 6]  # a row on the new grid, which must not shift the grid
    log = read(tmp_path, rows, sample_time=3 * 3600, resample=True, held=NAMES[1:])
    np.testing.assert_array_equal(log.values[:, 0], np.delete(VALUES[::3, 0], 2))
    assert breaks(log) == [1, 3]


@pytest.mark.parametrize(
    ("seconds", "resample", "remedy"),
    [(7200, False, "resample = true"), (5400, True, "multiple"), (900, True, "multiple")],
)
def test_another_sample_time_is_refused(tmp_path, seconds, resample, remedy):
    with pytest.raises(LogError, match=f"samples are 1 h apart.*{remedy}"):
        read(tmp_path, table(), sample_time=seconds, resample=resample)


def test_rows_count_samples_in_the_order_of_time(tmp_path):
    head, *body = table()
    assert_clean(read(tmp_path, [head, *body[::-1]], rows=(3, 10)), values=VALUES[2:10])
    with pytest.raises(LogError, match="it has 60 samples"):
        read(tmp_path, table(), rows=(3, 61))
