from hypothesis import given
from hypothesis import strategies as st

from obud.pki.pseudonyms import Pseudonyms

ALL = [bytes([first]) + bytes(14) + bytes([last]) for first in (0, 7, 255) for last in (0, 1, 255)]
some = st.lists(st.sampled_from(ALL), unique=True)


@given(some, some)
def test_it_agrees_with_a_set_in_whatever_order_they_are_listed(ours, theirs):
    found = Pseudonyms(b"".join(ours))
    assert [each in found for each in ALL] == [each in ours for each in ALL]
    assert list(found) == sorted(ours)
    assert found.without(Pseudonyms(b"".join(theirs))) == b"".join(sorted({*ours} - {*theirs}))
    assert None not in found and b"" not in found
