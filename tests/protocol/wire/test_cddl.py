import json
import re

import cbor2
import pycddl
import pytest

from tests.support.live import ROOT


def test_the_vectors_fit_the_cddl():
    cddl = re.search(r"```cddl\n(.*?)```", (ROOT / "docs/protocol.md").read_text(), re.S)[1]
    schema = pycddl.Schema(cddl)
    vectors = json.loads((ROOT / "docs/vectors.json").read_text())
    beacons = [vector["datagram"] for vector in vectors["beacons"]]
    for datagram in map(bytes.fromhex, beacons + vectors["with_an_alert"]["copies"]):
        schema.validate_cbor(datagram)
        with pytest.raises(pycddl.ValidationError):
            schema.validate_cbor(cbor2.dumps([*cbor2.loads(datagram)[:-1], b"short"]))
