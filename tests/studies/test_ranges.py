import pytest

from mdfem import InputError
from mdfem.studies.ranges import read_axis


@pytest.mark.parametrize(
    ("values", "expected", "numbers", "unit"),
    [
        ("3mM, 6 mM,0.01 M", ["3mM", "6 mM", "0.01 M"], [3, 6, 10], "mM"),
        ("0:1e-3:3", [0, 0.0005, 0.001], [0, 5e-4, 1e-3], ""),
        ("100:400:3:LOG", [100, 200, 400], [100, 200, 400], ""),
        ("6mM:120mM:3:log", ["6 mM", "26.8328 mM", "120 mM"], [6, 26.8328, 120], "mM"),
        ("0.5 s:100 ms:3", ["0.5 s", "0.3 s", "0.1 s"], [0.5, 0.3, 0.1], "s"),
        ("0:2 µA/cm²:2", ["0 uA/cm²", "2 uA/cm²"], [0, 2], "uA/cm²"),
        (
            "−0.1mV:0.2mV:4",
            ["-0.1 mV", "0 mV", "0.1 mV", "0.2 mV"],
            [-0.1, 0, 0.1, 0.2],
            "mV",
        ),
        ("20 °C:303.15 K:3", ["20 °C", "25 °C", "30 °C"], [20, 25, 30], "°C"),
        ("1/ms:3/ms:2", ["1 /ms", "3 /ms"], [1, 3], "/ms"),
        ("1:1.0000002:3", [1, 1.0000001, 1.0000002], [1, 1.0000001, 1.0000002], ""),
        ("euler,adaptive", ["euler", "adaptive"], None, ""),
        ("[1, 2],[3, 4]", [[1, 2], [3, 4]], None, ""),
        ("'a,b:c',max(x, 1 mm)", ["a,b:c", "max(x, 1 mm)"], None, ""),
        ("2 * 3 mM,1 / 2 mM", ["2 * 3 mM", "1 / 2 mM"], None, ""),
        ("1 / 2,1 / 4", ["1 / 2", "1 / 4"], None, ""),
    ],
)
def test_lists_and_ranges_give_their_values_in_the_first_unit(
    values, expected, numbers, unit
):
    axis = read_axis(f"some.key={values}")
    found = [axis.value(index) for index in range(len(axis.texts))]
    assert found == expected and list(map(type, found)) == list(map(type, expected))
    assert (axis.key, axis.numbers, axis.unit) == ("some.key", numbers, unit)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("key", "expected KEY=A,B,C"),
        ("=1,2", "expected KEY=A,B,C"),
        ("key=1,,2", "expected KEY=A,B,C"),
        ("key=1:2", "expected KEY=A,B,C"),
        ("key=1:2:3:lin", "expected KEY=A,B,C"),
        ("key=0:1:0.1", "the number of values"),
        ("key=0:1:99999999999", "limit of 10000"),
        ("key=0,5:1,5:3", "decimal point"),
        ("key=0:1:3:log", "cannot reach or cross 0"),
        ("key=1 mm:2 mM:3", "units of one dimension"),
        ("key=1:2 mM:3", "units of one dimension"),
        ("key=1:1e999:3", "must be numbers"),
        ("key=1:1:3", "comes twice"),
    ],
)
def test_a_malformed_range_is_refused_with_the_cause(setting, message):
    with pytest.raises(InputError, match=f"--vary .*{message}"):
        read_axis(setting)
