import random

from devtools.random_cases import random_case, random_class
from parker_stream.engine.pricing.tally_forms import AsInteger, TallyForm
from parker_stream.engine.repair import Repairer
from parker_stream.engine.satisfiability import edits_of, find_valid
from parker_stream.records.fields import FieldPicker
from parker_stream.records.reader import RecordReader
from parker_stream.spec.load import build_spec


def test_each_form_adds_removes_and_stores_as_a_plain_tally_does():
    as_integer = 0
    for seed in range(400):
        rng = random.Random(seed)
        case = random_case(rng)
        spec = build_spec(case.content())
        if find_valid(edits_of(spec.rules), spec.attributes) is None:
            continue
        repairer = Repairer(spec)
        records = [each for _ in range(3) for each in random_class(rng, case)]
        records[0] |= {spec.attribute_names[0]: ["unreadable"]}
        batch = RecordReader(spec).read(list(map(FieldPicker(spec).row, records)))
        as_integer += isinstance(repairer.form, AsInteger)
        for form in (TallyForm(repairer.weights), repairer.form):
            held = form.remove(form.add(form.empty(), batch.records), batch.records[1:2])
            held, members = form.loads(form.dumps(held)), [batch.records[0], *batch.records[2:]]
            assert form.plain(held) == repairer.weights.tally(members), seed
            assert form.records(held) == len(members), seed
    assert as_integer > 50
