"""`schema`: print the Avro schemas that follow from a spec."""

from argparse import Namespace

from parker_stream.cli.terminal import print_json
from parker_stream.formats.avro.schemas import input_schema, key_schema, output_schema
from parker_stream.spec.load import load_spec


def main(arguments: Namespace) -> None:
    spec = load_spec(arguments.spec)
    schemas = {"input": input_schema(spec), "output": output_schema(spec), "key": key_schema(spec)}
    print_json(schemas[arguments.only] if arguments.only else schemas)
