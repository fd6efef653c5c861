"""Each format gives its arms. The tools' files are written here after the tools' own docs."""

import gzip
import io
import json
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qbandits.tables import Options, _limits, read_files

INF = float("inf")
ARMS = {"a": [1.5, 2.5, 3.5], "b": [4.0, 5.0, 6.125]}
RECORDS = [{"build": name, "score": x} for name, values in ARMS.items() for x in values]
FRAME = pd.DataFrame(RECORDS)


def lines(records):
    return "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in records)


def parquet(table):
    pq.write_table(table, data := io.BytesIO())
    return data.getvalue()


SAME_ARMS = {
    "records": json.dumps(RECORDS, indent=1),
    "records in a fence": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "lines": lines(RECORDS),
    "lines in utf-16": lines(RECORDS).replace("\n", "\r\n").encode("utf-16"),
    "mapping of lists": json.dumps(ARMS),
    "columns": json.dumps(FRAME.to_dict("list")),
    "records below a key": json.dumps({"version": 3, "rows": RECORDS}),
    "nested records": lines({"tags": {"arm": r["build"]}, "x": {"y": r["score"]}} for r in RECORDS),
    "records of lists": json.dumps([{"name": name, "x": xs} for name, xs in ARMS.items()]),
    "mapping of records": json.dumps({k: [{"x": x} for x in xs] for k, xs in ARMS.items()}),
    "numbers as text": json.dumps([{**r, "score": str(r["score"])} for r in RECORDS]),
    "pandas' columns": FRAME.to_json(),
    "pandas' split": FRAME.to_json(orient="split"),
    "parquet": parquet(pa.table(ARMS)),
    "parquet with an index": FRAME.set_axis([9, 4, 7, 1, 3, 2]).to_parquet(),
    "markdown": "# Run\n\n| a | **b** |\n|--:|:-:|\n| 1.5 | 4 |\n|2.5|5|\n| 3.5 | 6.125 |\n\nEnd",
    "psql": "  a  |   b\n-----+------\n 1.5 | 4\n 2.5 | 5\n 3.5 | 6.125\n(3 rows)\n",
    "aligned spaces": "  a     b\n1.5     4\n2.5     5\n3.5 6.125\n",
    "spaces and decimal commas": "a b\n1,5 4,0\n2,5 5,0\n3,5 6,125\n",
    "write.table": '"a" "b"\n"1" 1.5 4\n"2" 2.5 5\n"3" 3.5 6.125\n',
    "write.table of some rows": '"a"\t"b"\n"r9"\t1.5\t4\n"r2"\t2.5\t5\n"r7"\t3.5\t6.125\n',
    "box": "+---+---+\n| a | b |\n+---+---+\n|1.5| 4 |\n|2.5| 5 |\n|3.5|6.125|\n+---+---+\n",
    "printed frame": FRAME.to_string(),
}


@pytest.mark.parametrize("form", SAME_ARMS)
def test_general_formats(read, form):
    assert read(SAME_ARMS[form])[0] == ARMS


def test_lists_of_different_lengths_have_no_missing_values(read):
    assert read('{"a": [1, 2, 3], "b": [4.5]}') == ({"a": [1, 2, 3], "b": [4.5]}, "")
    assert "1 missing value, on record 2" in read('{"a": [1, null, 3], "b": [4.5]}')[1]


def test_a_torn_last_json_line_is_skipped_aloud(read):
    arms, notes = read(lines(RECORDS)[:-5])
    assert (arms["b"], notes) == ([4, 5], "skipped the last line, 6, which seems cut short")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lines(RECORDS).replace("2.5", "2.5,"), "line 2 is not valid JSON"),
        ('{"a": [1], "a": [2]}', "'a' occurs twice"),
        ('{"arm": ["a", "b"], "x": [1, 2, 3]}', "differ in length"),
        ('[{"arm": "a", "x": [1, 2], "y": [1]}]', "lists of different lengths"),
        ('[{"a": 1}, 2]', "among the records"),
        ("[[1, 2], [3, 4]]", "list of lists"),
        ("[]", "empty"),
        ("[" * 33 + "]" * 33, "limit of 32"),
        ("[" * 10**6, "limit of 32"),
        ('{"a":1}\n' + '{"a":' * 40 + "1" + "}" * 40 + "\n", "limit of 32"),
        (parquet(pa.table(ARMS))[:-20], "Parquet file is damaged"),
        ("a | b\n--|--\n1 | 2\n\nc | d\n--|--\n3 | 4\n", "line 5 starts a second table"),
    ],
    ids=range(12),
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_parquet_is_refused_by_its_footer_or_for_lack_of_pyarrow(read, monkeypatch):
    data = parquet(pa.table({"a": np.zeros(1001)}))
    monkeypatch.setattr(_limits, "VALUES", 1000)
    with pytest.raises(ValueError, match="limit of 1,000 values"):
        read(data)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"pip install 'qbandits\[parquet\]'"):
        read(data)


def hyperfine(**changes):
    results = [
        {"command": "a", "mean": 2, "times": [1.5, 2.5], "exit_codes": [0, 0]},
        {"command": "b", "mean": 1, "times": [0.1, 0.2, 3.0], "exit_codes": [1, None, 0]},
    ]
    return json.dumps({"results": [{**result, **changes} for result in results]})


def pytest_benchmark(*datas):
    tests = [
        {"name": "test_x", "fullname": f"{module}.py::test_x", "stats": {"mean": 1, **data}}
        for module, data in zip("ab", datas, strict=False)
    ]
    return json.dumps({"machine_info": {}, "benchmarks": tests})


def k6_points(requests):
    for metric in ("http_req_duration", "http_req_waiting"):
        yield {"type": "Metric", "data": {"type": "trend", "contains": "time"}, "metric": metric}
    for name, ms, status in requests:
        tags = {"name": name, "status": status, "expected_response": str(status != "500").lower()}
        for metric, value in {
            "http_reqs": 1,
            "http_req_duration": ms,
            "http_req_waiting": 1,
        }.items():
            data = {"time": "2024-05-09T14:34:45.6+02:00", "value": value, "tags": tags}
            yield {"metric": metric, "type": "Point", "data": data}
        yield {"metric": "vus", "type": "Point", "data": {"value": 5, "tags": None}}


REQUESTS = [("a", 1.5, "200"), ("b", 0.1, "500"), ("a", 2.5, "404"), ("b", 3.0, "200")]
K6_JSON = lines(k6_points(REQUESTS))
K6_CSV = "metric_name,timestamp,metric_value,expected_response,name,status\n" + "".join(
    f"{metric},1700000000,{value},{str(status != '500').lower()},{name},{status}\n"
    for name, ms, status in REQUESTS
    for metric, value in {"http_reqs": 1, "http_req_duration": ms, "http_req_waiting": 1}.items()
)
JMETER = "timeStamp,elapsed,label,responseCode,success,bytes\n" + "".join(
    f"1700000000000,{ms},{name},{status},{str(status != '500').lower()},9\n"
    for name, ms, status in REQUESTS
)
GO = """goos: linux
pkg: example.com/m
BenchmarkA-8   \t 100\t  1.5 ns/op\t 20.5 MB/s\t 16 B/op
BenchmarkA-8   \t 100\t  2.5 ns/op\t 10.5 MB/s\t 16 B/op
BenchmarkB/x=1
    b_test.go:12: 7 ns/op is a log line
--- FAIL: BenchmarkB/x=1
--- FAIL: BenchmarkB
BenchmarkB/x=1-8\t 100\t  3 ns/op
PASS
ok  \texample.com/m\t1.2s
"""
LOAD_TEST = {"a": [1.5, 2.5], "b": [INF, 3]}


@pytest.mark.parametrize(
    ("content", "arms", "unit"),
    [
        (hyperfine(), {"a": [1.5, 2.5], "b": [INF, INF, 3]}, "s"),
        (hyperfine(command="c"), {"c (1)": [1.5, 2.5], "c (2)": [INF, INF, 3]}, "s"),
        (pytest_benchmark({"data": [1.5, 2.5]}), {"test_x": [1.5, 2.5]}, "s"),
        (pytest_benchmark({"data": [1.5, "..."]}), {"test_x": [1.5]}, "s"),
        (
            pytest_benchmark({"data": [1.5]}, {"data": [2.5]}),
            {"a.py::test_x": [1.5], "b.py::test_x": [2.5]},
            "s",
        ),
        (K6_JSON, LOAD_TEST, "ms"),
        (gzip.compress(K6_JSON.encode("utf-16")), LOAD_TEST, "ms"),
        (K6_JSON + '{"metric":"http_req_duration","ty', LOAD_TEST, "ms"),
        (K6_CSV, LOAD_TEST, "ms"),
        (JMETER, LOAD_TEST, "ms"),
        (JMETER.replace(",", "\t").upper(), {"A": [1.5, 2.5], "B": [INF, 3]}, "ms"),
        (GO, {"BenchmarkA-8": [1.5, 2.5], "BenchmarkB/x=1-8": [INF, 3]}, "ns"),
        (
            "pkg: p\nBenchmarkA 1 5 ns/op\npkg: q\nBenchmarkA 1 6 ns/op\n",
            {"p.BenchmarkA": [5], "q.BenchmarkA": [6]},
            "ns",
        ),
    ],
    ids=range(13),
)
def test_a_tools_file_needs_no_options_and_smaller_is_better(table, content, arms, unit):
    found = table(content, ranked=True)
    assert {name: values.tolist() for name, values in found.arms.items()} == arms
    assert (found.unit, found.minimize, found.warnings) == (unit, True, ())
    assert not table(content, maximize=True).minimize


@pytest.mark.parametrize("content", [K6_JSON, K6_CSV, JMETER], ids=["k6 json", "k6 csv", "jmeter"])
def test_what_becomes_of_a_tools_failures(read, content):
    assert read(content, maximize=True)[0]["b"] == [-INF, 3]
    assert read(content, failed="keep") == ({"a": [1.5, 2.5], "b": [0.1, 3]}, "")
    arms, notes = read(content, failed="skip")
    assert (arms["b"], notes) == ([3], "skipped 1 failed row (1 in 'b')")


@pytest.mark.parametrize("content", [K6_JSON, K6_CSV], ids=["json", "csv"])
def test_another_of_k6s_metrics(table, content):
    waiting = table(content, where="metric_name=http_req_waiting")
    assert (waiting.arms["a"].tolist(), waiting.minimize) == ([1, 1], True)
    requests = table(content, where="metric_name=http_reqs", arm="status")
    assert (list(requests.arms), requests.unit, requests.minimize) == (
        ["200", "500", "404"],
        None,
        False,
    )
    with pytest.raises(ValueError, match="as in --where metric_name=http_req_duration"):
        table(content, where="metric_name=duration")


def test_k6s_repeated_lines_give_what_parsing_each_gives(read):
    requests = [("ab"[i % 2], ms, "200") for i, ms in enumerate([1.5, 2, 3e-7, 4.25, 1e21, 6])]
    content = lines(k6_points(requests))
    expected = {"a": [1.5, 3e-7, 1e21], "b": [2, 4.25, 6]}
    assert read(content)[0] == read(content.replace('"time"', '"when"'))[0] == expected
    with pytest.raises(ValueError, match="line 16 is not valid JSON"):
        read(content.replace("4.25", "4.2.5"))


def test_a_rate_of_gos_is_not_a_cost(table):
    assert table(GO, value="B/op").minimize
    rates = table(GO, value="MB/s", ranked=True)
    assert (rates.minimize, rates.arms["BenchmarkB/x=1-8"].tolist()) == (False, [-INF])


def test_k6s_json_takes_memory_only_for_what_is_kept(tmp_path):
    path = tmp_path / "k6.json"
    other = lines(
        [{"metric": "vus", "type": "Point", "data": {"value": 5, "tags": {"x": "y" * 900}}}]
    )
    path.write_text(K6_JSON + other * 40_000)
    tracemalloc.start()
    read_files(path, Options())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3


LOCUST = "Type,Name,Request Count,Failure Count,Median Response Time,95%\n" + (
    "GET,/a,100,0,10,30\nGET,/b,90,0,12,20\n,Aggregated,190,0,11,25\n"
)


@pytest.mark.parametrize(
    ("content", "options", "remedy"),
    [
        (LOCUST, {}, "events.request"),
        (LOCUST, {"arm": "Name", "value": "95%"}, "events.request"),
        ("command,mean,stddev,median,user\na,1,2,3,4\nb,2,3,4,5\n", {}, "--export-json"),
        (
            "| Command | Mean [ms] | Relative |\n|:---|---:|---:|\n| `a` | 1 ± 2 | 1.00 |\n",
            {},
            "--export-json",
        ),
        (hyperfine(times=None), {}, "--export-json"),
        (pytest_benchmark({}), {}, "--benchmark-save-data"),
        ('{"root_group": {}, "metrics": {"vus": {"max": 1}}}', {}, "--out json"),
        ("Label,# Samples,Average,Min\na,5,3,1\n", {}, "-l FILE.jtl"),
        ("build,p50,p99\na,1,2\nb,2,3\n", {}, "a row of its own"),
        ("build,p99\na,1\nb,2\n", {}, "a row of its own"),
    ],
    ids=range(10),
)
def test_summaries_are_refused_with_how_to_save_samples(read, content, options, remedy):
    with pytest.raises(ValueError, match=f"no raw samples.*{remedy}"):
        read(content, **options)


def test_a_statistic_of_each_of_several_runs_is_a_sample(read):
    assert read("build,p50,p99\na,1,2\na,2,3\n", value="p99") == ({"a": [2, 3]}, "")
