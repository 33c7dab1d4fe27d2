"""A real MariaDB table through Debezium, the daemon and the JDBC sink, as the manual sets them up. It is synthetic."""

import re

import pytest

from devtools.change_capture import connect_worker
from devtools.datasets import ROOT
from devtools.mariadb import mariadb, server_program
from devtools.pipeline import wait_until
from tests.conftest import skip_without

TABLES = """
create database shop; create database warehouse; create user capture, sink; grant all on *.* to capture, sink;
create table shop.customers (
  id binary(16) primary key, serial bigint unsigned, name varchar(40), tags set('b2b', 'vip', 'late'), flags bit(12),
  born date not null, seen datetime, credit decimal(10, 2));
insert into shop.customers values
  (unhex('123e4567e89b12d3a456426614174000'), 18446744073709551614, 'Zoë', 'b2b,vip', 773, '1968-05-04',
   '2024-07-01 12:00:00', -12.5),
  (unhex('00000000000000000000000000000020'), 2, 'Zero', '', 0, '0000-00-00', '0000-00-00 00:00:00', null),
  (unhex('00000000000000000000000000000009'), 3, 'Gone', 'late', 1, '2000-01-01', null, 1);
"""
SPEC = """
[entity]
key = ["id"]
key_type = "uuid"
source = "system"

[attributes]
serial = { type = "string" }
name = { type = "string" }
tags = { type = "set" }
flags = { type = "integer" }
born = { type = "date", nulls = ["1970-01-01"] }
seen = { type = "datetime", timezone = "Europe/Brussels" }
credit = { type = "decimal" }

[output]
flatten = true
sets_as_text = true

[stream]
output_format = "connect"
"""
SHOWN = (
    "select id, serial, name, tags, flags, born, cast(seen as datetime), credit "
    "from warehouse.fused_customers order by id"
)


def from_the_manual(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs/how-to" / page).read_text())[-1]


def properties(page):
    return dict(line.split("=", 1) for line in from_the_manual(page, "properties").splitlines())


@pytest.fixture
def database(java):
    if not server_program():
        skip_without("MariaDB")
    with mariadb() as running:
        yield running


def test_a_table_reaches_another_with_its_types_updates_and_deletes(deploy, database, tmp_path):
    database.run(TABLES + "use warehouse;" + from_the_manual("sinks.md", "sql"))
    pipeline = deploy(create=False)
    prefixes = {mode: f"{pipeline.app_id}_{mode}" for mode in ("adaptive_time_microseconds", "isostring")}
    pipeline.inputs = [f"{prefix}.shop.customers" for prefix in prefixes.values()]
    inputs = [f'[[stream.input]]\ntopic = "{topic}"\nsource = "{topic}"\n' for topic in pipeline.inputs]
    pipeline.spec.write_text(SPEC + "".join(inputs))
    connectors = {}
    for number, (mode, prefix) in enumerate(prefixes.items(), start=5400):
        pipeline.create(f"{prefix}.shop.customers")
        connectors[prefix] = properties("debezium.md") | {
            "database.hostname": "127.0.0.1",
            "database.port": database.port,
            "database.server.id": number,
            "topic.prefix": prefix,
            "time.precision.mode": mode,
            "include.schema.changes": "false",
            "schema.history.internal.kafka.bootstrap.servers": pipeline.address,
            "schema.history.internal.kafka.topic": f"{prefix}.history",
        }
    url = f"jdbc:mariadb://127.0.0.1:{database.port}/warehouse"
    connectors["sink"] = properties("sinks.md") | {"topics": pipeline.output, "connection.url": url}
    pipeline.create(pipeline.output, cleanup_policy="compact")
    daemon = pipeline.start()

    def wait_for(rows):
        def has_them():
            if failure := connect.log.partition("Task threw an uncaught")[2]:
                pytest.fail("\n".join(line for line in failure.splitlines() if "Exception" in line or "Error" in line))
            assert connect.alive and daemon.alive, connect.log[-6000:]
            agreed = database.run("select sum(_repair_records = 2 and _repair_cost = 0) from warehouse.fused_customers")
            return agreed == [[str(len(rows))]] and database.run(SHOWN) == rows

        try:
            wait_until(has_them, "the rows", 200)
        except TimeoutError:
            pytest.fail(f"{database.run('select * from warehouse.fused_customers')}\n{connect.log[-4000:]}")

    zero = ["00000000-0000-0000-0000-000000000020", "2", "Zero", "[]", "0", "NULL", "NULL", "NULL"]
    gone = ["00000000-0000-0000-0000-000000000009", "3", "Gone", '["late"]', "1", "2000-01-01", "NULL", "1.00"]
    zoe = ["123e4567-e89b-12d3-a456-426614174000", "18446744073709551614", "Zoë", '["b2b","vip"]', "773"]
    zoe += ["1968-05-04", "2024-07-01 10:00:00", "-12.50"]
    poms = ["debezium-mysql-pom.xml", "debezium-jdbc-pom.xml"]
    with connect_worker(pipeline.address, tmp_path, "connect-4.0-pom.xml", poms, connectors) as connect:
        wait_for([gone, zero, zoe])
        database.run("delete from shop.customers where name = 'Gone'")
        database.run("update shop.customers set tags = 'late,vip', flags = 2048 where name = 'Zero'")
        wait_for([[*zero[:3], '["late","vip"]', "2048", *zero[5:]], zoe])
    assert pipeline.letters() == []
