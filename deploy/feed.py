"""Writes synthetic product records as JSON Lines, without end, for `parker-stream produce SPEC -`."""

import json
import random
import sys
import time

ERROR_RATES = {"alder": 0.02, "birch": 0.05, "cedar": 0.1, "dogwood": 0.3}

rng = random.Random(0)
while True:
    for _ in range(250):
        number, shop = rng.randrange(5_000), rng.choice(list(ERROR_RATES))
        price = 2 + number % 50 / 10
        record = {"vegan": number % 3 == 0, "milk": number % 3 == 1, "price": f"{price:.2f}", "sale_price": "1.50"}
        mistakes = {"vegan": not record["vegan"], "milk": not record["milk"], "price": "0.99", "sale_price": None}
        record |= {name: value for name, value in mistakes.items() if rng.random() < ERROR_RATES[shop]}
        print(json.dumps({"sku": f"item-{number}", "shop": shop} | record))
    sys.stdout.flush()
    time.sleep(0.1)
