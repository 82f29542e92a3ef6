"""No two series share a signal, and no series is split by its states."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from bumptest_common.errors import InputError

START = datetime.fromisoformat("2031-03-14T08:00:00")
WAVE = np.round(np.sin(np.arange(40) / 5), 2).tolist()


def at(row):
    return START + timedelta(seconds=10 * row)


def lines(*forms):
    """Fill in each form for every row: a time, one half a step later, and two signals far apart."""
    return "".join(
        form.format(t=at(k), late=at(k + 0.5), a=a, b=round(a + 9, 2), k=k, u=k // 7 % 2) + "\n"
        for k, a in enumerate(WAVE)
        for form in forms
    )


def levels(file):
    """Each signal's mean, less the wave's. A merged or split one has no whole number."""
    found = {name: file.rows([name])[1][name] for name in file.names}
    assert {len(values) for values in found.values()} == {len(WAVE)}
    return {name: round(np.mean(values) - np.mean(WAVE), 9) for name, values in found.items()}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("time,Wo,tag,value\n" + lines("{t},x,T,{a}", "{late},y,T,{b}"), "x y"),
        ("Data Source,Time,Value\n" + lines("x,{k},{a}") + lines("y,9{k:02},{b}"), "x y"),
        ("time,line,tag,value\n" + lines("{t},1,T,{a}", "{late},2,T,{b}"), "1 2"),
        ("time,Kessel,T\n" + lines("{t},1,{a}", "{t},2,{b}"), "1 2"),
        ("time,Kessel,T\n" + lines("{t},1,{a}", "{late},2,{b}"), "1 2"),
        ("time,tag,value,unit\n" + lines("{t},T,{a},K", "{late},T,{b},V"), "K V"),
        ("time,tagid,value\n" + lines("{t},1234567,{a}", "{t},1234568,{b}"), "1234567 1234568"),
        ("run,t,y\n" + lines("A,{k},{a}") + lines("B,{k},{b}"), "A B"),
        ("Source time,tag,value,Time,n\n" + lines("{t},x,{a},{t},0", "{t},y,{b},{t},0"),
         "x y"),
        ("time,tag,value,mode\n" + lines("{t},x,{a},m{u}", "{t},y,{b},m{u}"), "x y"),
        ("Series,Time,Value\n" + lines("x,{t},{a} W", "y,{t},{b}%"), "x y"),
        ("Tag,Time,Value,Tag,Time,Value\n" + lines("x,{t},{a},y,{t},{b}"), "x y"),
        ("Tag: x\nTime,Value\n" + lines("{t},{a}") + "Tag: y\nTime,Value\n" + lines("{t},{b}"),
         "x y"),
        ("entity_id,state,last_changed\n" + lines("x,{a},{t}", "y,{b},{t}", "z,idle,{t}"), "x y"),
        (",table,_time,_value\n" + lines(",0,{t},{a}") + lines(",1,{late},{b}"), "0 1"),
        (
            "#group,false,true,true\n,_time,_value,_field\n" + lines(",{t},{a},x")
            + "\n#group,false,true,true\n,_time,host,_value,_field\n" + lines(",{t},h,{b},y"),
            "x y",
        ),
    ],
    ids=lambda value: value[:30],
)  # fmt: skip
def test_series_are_kept_apart(read, text, names):
    assert levels(read(text)) == dict(zip(names.split(), (0, 9), strict=True))


def test_a_series_is_named_by_all_its_keys(read):
    text = "Time,Tag,Device,Value\n" + lines("{t},T,one,{a}", "{t},V,one,{a}", "{late},T,two,{b}")
    for file in read(text), read(text, tag_column="Device+Tag"), read(text, tag_column="Device"):
        assert levels(file) == {"one.T": 0, "one.V": 0, "two.T": 9}
    assert (file.resolve("v"), file.resolve("T/two")) == ("one.V", "two.T")
    with pytest.raises(InputError, match=r"could be 'one\.T'.*'two\.T'"):
        file.resolve("T")
    assert sorted(levels(read(text, tag_column="Tag")).values()) == [0, 0, 9]


def test_a_tag_that_is_spelled_two_ways_is_pointed_out(read):
    text = "time,tag,value\n" + lines("{t},Flow,{a}", "{t},Temp,{b}").replace("Temp", "TEMP", 1)
    assert "'TEMP' and 'Temp' were kept apart" in read(text).warnings[0]


def test_each_key_has_every_column_of_a_wide_table(read):
    file = read("time,room,T,RH\n" + lines("{t},x,{a},{b}", "{late},y,{b},{a}"))
    assert levels(file) == {"x.T": 0, "x.RH": 9, "y.T": 9, "y.RH": 0}


def test_series_that_lose_rows_are_found(read):
    rows = np.array(lines("{t},x,{a}", "{late},y,{b}").splitlines())
    kept = rows[np.random.default_rng(0).random(len(rows)) > 0.3]
    assert sorted(read("time,Wo,T\n" + "\n".join(kept)).names) == ["x", "y"]


def test_a_rare_series_and_those_logged_on_change_are_found(read):
    rare = [f"{at(k + 0.3)},y,9" for k in range(0, 40, 8)]
    rows = sorted(lines("{t},x,{a}").splitlines() + rare)
    assert read("time,Wo,T\n" + "\n".join(rows)).names == ["x", "y"]
    times = np.cumsum(np.random.default_rng(0).integers(1, 30, 80))
    keys = np.random.default_rng(1).choice(["x", "y"], 80)
    text = "time,Wo,T\n" + "".join(f"{t},{key},1.5\n" for t, key in zip(times, keys, strict=True))
    assert sorted(read(text).names) == ["x", "y"]


@pytest.mark.parametrize(
    "other",
    [
        lambda k: ("auto", "manual")[k // 7 % 2],
        lambda k: "NESW"[k * k // 3 % 4],
        lambda k: "sampled" * (k % 5 == 0),
        lambda k: k % 4,
        lambda k: k // 3 % 2,
    ],
)
def test_states_counters_and_inputs_are_no_keys(read, other):
    text = "time,x,y\n" + "".join(f"{at(k)},{other(k)},{a}\n" for k, a in enumerate(WAVE))
    assert levels(read(text))["y"] == 0


def test_an_input_that_is_logged_twice_at_each_step_is_no_key(read):
    rows = [(k, u) for k in range(60) for u in dict.fromkeys([(k - 1) // 4 % 2, k // 4 % 2])]
    assert read("time,u,y\n" + "".join(f"{k},{u},{k / 7}\n" for k, u in rows)).names == ["u", "y"]


def test_two_series_that_nothing_tells_apart_are_pointed_out(read):
    assert "two series" in read("time,T\n" + lines("{t},{a}", "{late},{b}")).warnings[0]
