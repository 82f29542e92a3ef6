from zoneinfo import ZoneInfo

from experiments.service.campaigns.calendar import Window, next_start
from tests.experiments.service.campaigns.times import ZONE, at, local


def test_the_calendar_follows_the_clocks_of_its_zone():
    def starts(cron, after, count):
        found = [at(after)]
        for _ in range(count):
            found.append(next_start(cron, found[-1], ZoneInfo(ZONE)))
        return [local(each) for each in found[1:]]

    assert starts("30 2 * * *", "2031-10-25T12:00", 2) == ["Sun 02:30 CEST", "Mon 02:30 CET"]
    assert starts("0 22 * * *", "2031-03-29T12:00", 2) == ["Sat 22:00 CET", "Sun 22:00 CEST"]
    assert starts("30 2 * * *", "2031-03-29T12:00", 2) == ["Sun 03:00 CEST", "Mon 02:30 CEST"]
    night = Window.model_validate({"from": "22:00", "to": "06:00"})
    # The night on which the clocks go forward has seven hours.
    start, _ = night.next_slot(at("2031-03-29T12:00"), 7.5 * 3600, ZoneInfo(ZONE))
    assert local(start) == "Sun 22:00 CEST"
