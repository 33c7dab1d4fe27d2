"""Match the synthetic people with Splink, allowing for a slip in the name, and write its clusters."""

import sys
from pathlib import Path

import pandas as pd
from splink import DuckDBAPI, Linker, SettingsCreator


def clusters(people: pd.DataFrame) -> pd.DataFrame:
    """Return each record's `source_dataset`, `unique_id` and `cluster_id`."""
    database = DuckDBAPI()
    rules = [
        "l.email = r.email and l.email != 'none@example.com'",
        "l.born = r.born and levenshtein(lower(l.name), lower(r.name)) <= 1",
    ]
    settings = SettingsCreator(link_type="link_and_dedupe", blocking_rules_to_generate_predictions=rules)
    tables = [
        database.register(rows.drop(columns="system"), dataset_display_name=name)
        for name, rows in people.groupby("system")
    ]
    linker = Linker(tables, settings)
    found = linker.clustering.cluster_pairwise_predictions_at_threshold(linker.inference.deterministic_link())
    return found.as_pandas_dataframe()[["source_dataset", "unique_id", "cluster_id"]]


if __name__ == "__main__":
    files = {name: Path(__file__).with_name(f"{name}.csv") for name in ("crm", "billing", "shop")}
    people = pd.concat(pd.read_csv(path, dtype=str).assign(system=name) for name, path in files.items())
    people = people.rename(columns={"id": "unique_id"}).assign(email=people["email"].str.lower())
    clusters(people).to_csv(sys.argv[1], index=False)
