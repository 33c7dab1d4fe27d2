"""The least that an exactly-once Python consumer can do: copy each message, in transactions."""

import json
import sys
import time

from confluent_kafka import Consumer, Producer

job = json.loads(sys.argv[1])
common = {"bootstrap.servers": job["servers"]}
reading = {"auto.offset.reset": "earliest", "enable.auto.commit": False, "fetch.queue.backoff.ms": 10}
consumer = Consumer(common | reading | {"group.id": job["app_id"]})
producer = Producer(common | {"transactional.id": job["app_id"], "compression.type": "lz4", "linger.ms": 20})
producer.init_transactions()
consumer.subscribe([job["input"]])
while True:
    if messages := consumer.consume(10_000, 0.1):
        producer.begin_transaction()
        deadline = time.monotonic() + job["commit_interval"]
        while messages:
            for message in messages:
                producer.produce(job["output"], message.value(), message.key())
            producer.poll(0)
            messages = consumer.consume(10_000, 0.1) if time.monotonic() < deadline else []
        producer.send_offsets_to_transaction(
            consumer.position(consumer.assignment()), consumer.consumer_group_metadata()
        )
        producer.commit_transaction()
