import json
import re

import cbor2
import pycddl
import pytest

from tests.support.live import ROOT


def test_the_vectors_fit_the_cddl():
    cddl = re.search(r"```cddl\n(.*?)```", (ROOT / "docs/protocol.md").read_text(), re.S)[1]
    schema = pycddl.Schema(cddl)
    for vector in json.loads((ROOT / "docs/vectors.json").read_text())["beacons"]:
        datagram = bytes.fromhex(vector["datagram"])
        schema.validate_cbor(datagram)
        with pytest.raises(pycddl.ValidationError):
            schema.validate_cbor(cbor2.dumps([*cbor2.loads(datagram)[:-1], b"short"]))
