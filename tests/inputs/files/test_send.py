"""`shiftwatch send` on a real broker, read back with another client."""

import io
import json
import random
from datetime import UTC, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.inputs.files.samples import (
    FLAGS,
    ROWS,
    as_csv,
    as_lines,
    as_objects,
    changes,
    run,
    write,
)
from tests.support.kafka import create_topic, free_port, produce, read_all


def send(brokers, topic, content, *flags):
    return run("send", "-", "--topic", topic, "--brokers", brokers, *flags, input=content)


def sent(brokers, topic, content, *flags):
    result = send(brokers, topic, content, *flags)
    assert result.exit_code == 0, result.stderr
    return read_all(brokers, topic)


def test_a_spreadsheet_arrives_as_clean_json_in_time_order(brokers, name):
    text = as_csv(
        ROWS[::-1],
        delimiter=";",
        time=lambda at: f"{at:%d/%m/%Y %H:%M}",
        number=lambda amount: f"{amount:,} €".translate(str.maketrans(",.", ".,")),
    )
    content = f"Sales\n\n{text}".encode("cp1252")
    messages = sent(brokers, name, content, *FLAGS[4:], "--partitions", "1")
    assert [(m.key().decode(), m.timestamp()[1], json.loads(m.value())) for m in messages] == [
        (row[1], row[0].replace(tzinfo=UTC).timestamp() * 1000, each | {"created_at": at})
        for row, each in zip(ROWS, as_objects(), strict=True)
        for at in [f"{each['created_at']}Z"]
    ]
    assert changes(b"\n".join(message.value() for message in messages)) == changes(content)


def test_keys_go_where_other_producers_put_them_and_keep_their_order(brokers, name):
    create_topic(brokers, name, partitions=5)
    produce(brokers, name, [(f"k{number}", None) for number in range(50)])
    text = "key,n,padding\n" + "".join(f"k{n % 50},{n},{'x' * 100}\n" for n in range(30_000))
    by_key = {}
    for message in sent(brokers, name, text, "--key", "key"):
        number = message.value() and json.loads(message.value())["n"]
        by_key.setdefault((message.key(), message.partition()), []).append(number)
    assert {key: numbers for (key, _), numbers in by_key.items()} == {
        f"k{first}".encode(): [None, *range(first, 30_000, 50)] for first in range(50)
    }


def test_cells_keep_their_meaning(brokers, name):
    text = 'a,b,zip,n,note\n1,x|y,01234,-200,"say ""hi""\n\\"\n2,,99999,1.50,\n'
    flags = ["--key", "a,b", "--missing", "-200", "--partitions", "1"]
    assert [(m.key(), m.value()) for m in sent(brokers, name, text, *flags)] == [
        (rb"1|x\|y", rb'{"a":"1","b":"x|y","zip":"01234","n":null,"note":"say \"hi\"\n\\"}'),
        (None, b'{"a":"2","b":null,"zip":"99999","n":1.50,"note":null}'),
    ]


def test_json_lines_go_as_they_are_and_the_rest_is_reported(brokers, name):
    good = ['{"a": {"b": 1.10}, "c": [1]}', '{"a":null}']
    text = f"{good[0]}\n{{broken\n{as_lines([{'a': 'x' * 1_000_000}])}{good[1]}\n"
    said = send(brokers, name, text).stderr
    assert "line 2: the record is not JSON" in said and "line 3: the record is larger" in said
    assert [message.value().decode() for message in read_all(brokers, name)] == good


def test_json_times_and_markers_are_respelled(brokers, name):
    text = as_lines([{"x": {"at": "14/03/2024", "n": -200}}, {"x": {"at": "1/1/1915", "n": 1}}])
    messages = sent(brokers, name, text, "--time", "x.at", "--missing", "-200")
    assert [json.loads(message.value())["x"] for message in messages] == [
        {"at": "1915-01-01T00:00:00Z", "n": 1},
        {"at": "2024-03-14T00:00:00Z", "n": None},
    ]


def test_parquet_keeps_its_types(brokers, name):
    columns = {
        "at": pa.array([datetime(2024, 3, 14)], pa.timestamp("ns", "Asia/Tokyo")),
        "price": [Decimal("1.10")],
        "share": pa.array([0.1], pa.float32()),
        "user": [{"id": 7, "tags": ["a"]}],
    }
    pyarrow.parquet.write_table(pa.table(columns), buffer := io.BytesIO())
    [message] = sent(brokers, name, buffer.getvalue(), "--key", "user.id")
    assert message.key() == b"7"
    assert message.value() == (
        b'{"at":"2024-03-14T00:00:00Z","price":1.10,"share":0.1,"user":{"id":7,"tags":["a"]}}'
    )


def test_a_doubt_late_in_the_file_stops_it_before_anything_is_sent(brokers, name):
    result = send(brokers, name, "n,x\n" + f"1,{'x' * 100}\n" * 30_000 + '"1,234",x\n')
    assert result.exit_code == 1 and "line 30,002" in result.stderr and "--decimal" in result.stderr
    assert read_all(brokers, name) == []


def test_a_refusal_by_the_broker_is_explained(brokers, name):
    create_topic(brokers, name, config={"max.message.bytes": 500})
    result = send(brokers, name, as_csv())
    assert result.exit_code == 1 and "Raise the topic's max.message.bytes" in result.stderr


def test_an_absent_broker_is_explained():
    address = f"127.0.0.1:{free_port()}"
    result = send(address, "any", as_csv())
    assert result.exit_code == 1 and address in result.stderr


def test_the_lines_of_a_log_go_as_they_are(brokers, name):
    line = '::1 - - [03/Mar/2025:00:16:39 +0000] "GET /a HTTP/1.1" 200 5'
    [message] = sent(brokers, name, f"{line}\n", "--key", "path", "--time", "time")
    assert (message.key(), message.value().decode()) == (b"/a", line)
    assert message.timestamp()[1] == 1_740_960_999_000


@pytest.mark.parametrize(("compression", "codec"), [("gzip", 1), ("none", 0)])
def test_it_obeys_the_configs_compression_and_request_size(
    brokers, name, tmp_path, produce_requests, compression, codec
):
    kafka = f"kafka: {{compression: {compression}, max_request_bytes: 1000000}}"
    config = write(tmp_path, f"{kafka}\nmonitors: {{m: {{kind: volume}}}}")
    dice = random.Random(1)
    rows = as_lines({"id": n, "noise": dice.randbytes(2000).hex()} for n in range(1500))
    flags = "--config", config, "--key", "id", "--partitions", 12
    assert len(sent(brokers, name, rows, *flags)) == 1500
    assert max(sum(map(len, batches)) for batches in produce_requests) <= 999_000
    assert {batch[22] & 7 for batches in produce_requests for batch in batches} == {codec}
